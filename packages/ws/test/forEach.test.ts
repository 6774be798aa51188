import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Schedule, Stream } from "effect"
import { byVersion } from "../../../test/support/version.js"
import { WebSocket } from "../src/index.js"
import { both, network } from "./network.js"
import { readAll, rig, settle } from "./rig.js"
import { close, frame, join } from "./wire.js"

const URL = "ws://example.test/feed"
const numbers = (count) => Array.from({ length: count }, (_, at) => String(at))

describe.each([
  ["connect", WebSocket.connect(URL)],
  ["reconnecting", WebSocket.reconnecting(URL, { retry: Schedule.stop })]
])("on %s", (_, open) => {
  const having = (texts) =>
    Effect.gen(function* () {
      const net = yield* network()
      const [socket, server] = yield* both(net.provide(open), net.acceptWebSocket())
      yield* server.peer.send(join(...texts.map((text) => frame(0x81, text))))
      yield* settle
      return { socket, server }
    })

  it.scoped("a forEach that fails, however late, leaves the later messages", () =>
    Effect.gen(function* () {
      const { socket } = yield* having(numbers(300))
      const seen = []
      const read = socket.forEach((text) => (seen.push(text) === 250 ? Effect.fail("enough") : Effect.void))
      expect([yield* Effect.flip(read), seen, yield* socket.receive]).toEqual(["enough", numbers(250), "250"])
    })
  )

  it.scoped("a forEach that is interrupted, in a handler or while it waits, leaves the later messages", () =>
    Effect.gen(function* () {
      const { socket, server } = yield* having(["a", "b"])
      const seen = []
      for (const then of [Effect.never, Effect.void]) {
        const reading = yield* Effect.fork(socket.forEach((text) => Effect.suspend(() => seen.push(text) && then)))
        yield* settle
        yield* Fiber.interrupt(reading)
      }
      yield* server.send("c")
      expect([seen, yield* socket.receive]).toEqual([["a", "b"], "c"])
    })
  )

  it.scoped("forEach ends at a close, and fails at a loss, after the messages", () =>
    Effect.gen(function* () {
      const [closed, lost] = [yield* having(["a"]), yield* having(["b"])]
      const seen = []
      const note = (text) => Effect.sync(() => seen.push(text))
      yield* closed.socket.close()
      yield* closed.socket.forEach(note)
      yield* lost.server.peer.drop
      expect([(yield* Effect.flip(lost.socket.forEach(note))).reason, seen]).toEqual(["Lost", ["a", "b"]])
    })
  )

  it.scoped("on Effect 4 a Stream that stops early loses nothing, however late", () =>
    Effect.gen(function* () {
      const { socket } = yield* having(numbers(300))
      const count = byVersion(100, 250)
      yield* Stream.runDrain(Stream.take(socket.messages, count))
      expect(yield* socket.receive).toBe(String(count))
    })
  )
})

describe("closeCodeIsError", () => {
  const closeCodeIsError = (code) => code !== 1000

  it.scoped.each([
    [{}, 1001, undefined],
    [{}, 1008, expect.objectContaining({ code: 1008 })],
    [{}, 4000, expect.objectContaining({ code: 4000 })],
    [{ closeCodeIsError: () => false }, 1011, undefined],
    [{ closeCodeIsError }, 1000, undefined],
    [{ closeCodeIsError }, 1011, expect.objectContaining({ reason: "PeerClosed", code: 1011, debug: "why" })]
  ])("with %o, the code %i", ([options, code, error]) =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig(options)
      stream.feed(join(frame(0x81, "last"), close(code, "why")))
      expect(yield* readAll(socket.messages)).toEqual({ items: ["last"], error })
      expect(yield* Effect.catchAll(socket.forEach(Effect.succeed), Effect.succeed)).toEqual(error)
      expect(yield* socket.closed).toEqual({ code, reason: "why" })
    })
  )

  it.scoped("does not apply to the answer to our own close", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig({ closeCodeIsError })
      yield* socket.send({ _tag: "Close", code: 4000 })
      stream.feed(close(4000))
      expect(yield* readAll(socket.messages)).toEqual({ items: [], error: undefined })
    })
  )

  it.scoped("must be a function, and is refused where retry decides", () =>
    Effect.gen(function* () {
      const net = yield* network()
      for (const open of [
        WebSocket.connect(URL, { closeCodeIsError: [1011] }),
        WebSocket.reconnecting(URL, { closeCodeIsError })
      ]) {
        expect((yield* Effect.flip(net.provide(open))).message).toContain("the option closeCodeIsError")
      }
    })
  )
})
