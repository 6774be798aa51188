import { expect } from "@effect/vitest"
import { Effect, Stream } from "effect"
import type { WebSocket } from "effect-gun/ws"
import { noise, prose, same } from "../../packages/ws/test/wire.js"

const SIZES = [0, 1, 125, 126, 127, 300, 300, 4096, 65535, 65536, 300, 1024 * 1024]

/** Takes an echo server of webSocketServers.ts through sizes, a burst, fragments, a ping and its own close. */
export const dialogue = (socket: WebSocket.WebSocket) =>
  Effect.gen(function* () {
    for (const message of [...SIZES.flatMap((size) => [prose(size), noise(size)]), "é€😀".repeat(5000)]) {
      yield* socket.send(message)
      expect(same(yield* socket.receive, message), `a message of length ${message.length}`).toBe(true)
    }
    const burst = Array.from({ length: 300 }, (_, at) => prose(at + 100, at % 5))
    yield* socket.send([...burst, { _tag: "Ping", data: "p" }, "fragments", "ping"])
    expect(yield* Effect.replicateEffect(socket.receive, 302)).toEqual([...burst, "one twö three", "pong"])
    yield* socket.send(["last", "close"])
    expect(yield* socket.receive).toBe("last")
    expect(yield* Effect.flip(Stream.runDrain(socket.messages))).toMatchObject({ reason: "PeerClosed", code: 4000 })
    expect(yield* socket.closed).toEqual({ code: 4000, reason: "as asked" })
  })
