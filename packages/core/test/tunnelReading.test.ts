import { expect, it } from "@effect/vitest"
import { Tunnel } from "@effect-gun/core"
import { Effect, Option, Stream } from "effect"
import { begin, connected, readHead, settle } from "../../../test/support/mock.js"
import { EFFECT } from "../../../test/support/version.js"

const text = (bytes) => new TextDecoder().decode(bytes)

const upgraded = Effect.gen(function* () {
  const { connection, peer } = yield* connected()
  const opening = yield* begin(Tunnel.upgrade(connection, "/", "raw"))
  yield* readHead(peer)
  yield* peer.send("HTTP/1.1 101 \r\nupgrade: raw\r\nconnection: upgrade\r\n\r\n")
  return { peer, tunnel: yield* opening }
})

it.scoped("a tunnel's stream that stops early leaves the rest for the next run", () =>
  Effect.gen(function* () {
    const { peer, tunnel } = yield* upgraded
    yield* Effect.all([peer.send("abcde", { split: 1 }), peer.end])
    expect(text(Option.getOrThrow(yield* Stream.runHead(tunnel.stream)))).toBe("a")
    expect(yield* Stream.mkString(Stream.map(Stream.take(tunnel.stream, 2), text))).toBe("bc")
    expect(yield* Stream.mkString(Stream.map(tunnel.stream, text))).toBe("de")
  })
)

it.scoped("a tunnel's write has copied its bytes when it completes", () =>
  Effect.gen(function* () {
    const { peer, tunnel } = yield* upgraded
    const buffer = Buffer.alloc(2)
    for (const letter of "abc") yield* tunnel.write(buffer.fill(letter))
    expect(text(yield* peer.read(6))).toBe("aabbcc")
  })
)

// Only Effect 3 has handlers.
it.scoped.skipIf(EFFECT === 4)("a platform Socket's handlers finish what arrived before the run fails", () =>
  Effect.gen(function* () {
    const { peer, tunnel } = yield* upgraded
    const socket = yield* Tunnel.toSocket(Effect.succeed(tunnel))
    const slow = yield* Effect.makeLatch()
    const handled = []
    const running = yield* begin(
      Effect.flip(socket.run((bytes) => Effect.map(slow.await, () => handled.push(text(bytes)))))
    )
    yield* Effect.all([peer.send("last words"), peer.drop, settle, slow.open])
    expect([(yield* running).reason, handled]).toEqual(["Read", ["last words"]])
  })
)
