import { Effect, Fiber } from "effect"
import { MockSocket } from "effect-gun/testing"
import { mockNetwork } from "../../../test/support/mock.js"

/** A mock network that can accept WebSockets. */
export const network = (options?: MockSocket.Options) =>
  Effect.gen(function* () {
    const mock = yield* mockNetwork(options)
    const acceptWebSocket = (peerOptions?: MockSocket.WebSocketPeerOptions) =>
      Effect.flatMap(mock.accept, (peer) =>
        Effect.map(MockSocket.acceptWebSocket(peer, peerOptions), (server) => ({ ...server, peer }))
      )
    return { ...mock, acceptWebSocket }
  })

/** Runs the client's side of a dialogue beside the server's. */
export const both = <A, E, R, B, E2>(client: Effect.Effect<A, E, R>, server: Effect.Effect<B, E2>) =>
  Effect.flatMap(Effect.fork(server), (serving) => Effect.zip(client, Fiber.join(serving)))
