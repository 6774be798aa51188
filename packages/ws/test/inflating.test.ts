/** A reconnecting WebSocket whose server sends much in few bytes. */
import { createHash } from "node:crypto"
import * as zlib from "node:zlib"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { MockSocket } from "effect-gun/testing"
import { advance } from "../../../test/support/mock.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { readAll } from "./rig.js"
import { withLog } from "./warnings.js"
import { close, frame, join, noise } from "./wire.js"

const MIB = 1024 * 1024

const zeros = (size) =>
  frame(0xc2, zlib.deflateRawSync(new Uint8Array(size), { finishFlush: zlib.constants.Z_SYNC_FLUSH }).subarray(0, -4))

/** A feed that is up, and a server that reads no frames. */
const opened = Effect.gen(function* () {
  const net = yield* network()
  const feed = yield* net.provide(WebSocket.reconnecting("ws://example.test/feed", { compress: true }))
  const peer = yield* net.accept
  const key = (yield* MockSocket.readRequest(peer)).headers.get("sec-websocket-key")
  const accept = createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest("base64")
  yield* peer.send(
    `HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-accept: ${accept}\r\n` +
      "sec-websocket-extensions: permessage-deflate\r\n\r\n"
  )
  yield* feed.awaitUp
  return { feed, peer }
})

it.scoped("messages that are still being inflated when the feed is closed are delivered", () =>
  Effect.gen(function* () {
    const { feed, peer } = yield* opened
    yield* peer.send(join(zeros(40 * MIB), zeros(3 * MIB), frame(0x81, "last"), close(1000)))
    yield* peer.drop
    yield* feed.close()
    const { items, error } = yield* readAll(feed.messages)
    expect([items.map(({ length }) => length), error]).toEqual([[40 * MIB, 3 * MIB, 4], undefined])
  })
)

it.scoped("those that find no room after the Scope has closed are reported as discarded", () =>
  Effect.gen(function* () {
    const { feed } = yield* Effect.scoped(
      Effect.tap(opened, ({ peer }) =>
        Effect.zipRight(
          peer.send(join(zeros(40 * MIB), frame(0x81, "no room"))),
          Effect.forkDaemon(Effect.zipRight(peer.readSome, peer.drop))
        )
      )
    )
    const { items, error } = yield* readAll(feed.messages)
    expect([items.length, error?.message]).toEqual([1, expect.stringContaining("discarded")])
  })
)

it.scoped("a receive that has waited long counts as reading, and loses nothing of a burst", () =>
  withLog(function* (lines) {
    const { feed, peer } = yield* opened
    const reading = yield* Effect.fork(Effect.exit(Effect.replicateEffect(feed.receive, 30)))
    const sending = yield* Effect.fork(Effect.replicateEffect(feed.send(noise(100_000)), 20))
    yield* advance("1 minute")
    yield* peer.send(join(...Array(30).fill(zeros(MIB / 2))))
    yield* advance(0)
    yield* Fiber.interrupt(sending)
    yield* peer.drop
    expect([(yield* Fiber.join(reading))._tag, lines]).toEqual(["Success", []])
    yield* Effect.flip(feed.close())
  })
)
