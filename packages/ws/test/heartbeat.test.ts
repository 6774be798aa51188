import { expect, it } from "@effect/vitest"
import { NodeGun } from "@effect-gun/node"
import { Effect } from "effect"
import { advance } from "../../../test/support/mock.js"
import { wsServer } from "../../../test/support/webSocketServers.js"
import { WebSocket } from "../src/index.js"
import { rig } from "./rig.js"

const written = (stream) => stream.frames().map(({ first, payload }) => `${first & 0x0f} ${Buffer.from(payload)}`)

it.scoped("keepaliveMessage goes every 30 s in place of a ping, and silence after it ends the socket", () =>
  Effect.gen(function* () {
    const { stream, session, socket } = yield* rig({ keepaliveMessage: "beat" })
    yield* advance("30 seconds")
    expect(written(stream)).toEqual(["1 beat"])
    // A late answer does not put off the next one.
    yield* advance("20 seconds")
    stream.feed(Uint8Array.of(0x81, 0))
    yield* advance("10 seconds")
    expect(written(stream)).toEqual(["1 beat"])
    yield* advance("30 seconds")
    expect((yield* Effect.flip(socket.closed)).reason).toBe("Keepalive")
    expect(session.undelivered).toBeUndefined()
  })
)

it.scoped("with keepaliveTimeout off, it goes on to a server that never answers", () =>
  Effect.gen(function* () {
    const keepaliveMessage = new TextEncoder().encode("beat")
    const { stream } = yield* rig({ keepaliveMessage, keepalive: "1 second", keepaliveTimeout: false })
    keepaliveMessage.fill(0)
    yield* Effect.replicateEffect(advance("1 second"), 3)
    expect([written(stream), stream.destroyed]).toEqual([Array(3).fill("2 beat"), false])
  })
)

it.scopedLive("a real server gets it, and one that is no message is refused", () =>
  Effect.gen(function* () {
    const { url } = yield* wsServer()
    const options = { keepaliveMessage: "beat", keepalive: 5, keepaliveTimeout: "1 minute", compress: { threshold: 0 } }
    const feed = yield* WebSocket.reconnecting(url, options)
    expect(yield* Effect.replicateEffect(feed.receive, 2)).toEqual(["beat", "beat"])
    expect((yield* Effect.flip(WebSocket.connect(url, { keepaliveMessage: {} }))).reason).toBe("InvalidOptions")
  }).pipe(Effect.provide(NodeGun.layer))
)
