import { describe, expect, it } from "@effect/vitest"
import { NodeGun } from "@effect-gun/node"
import { Deferred, Effect, Fiber, Schedule, Schema } from "effect"
import { advance } from "../../../test/support/mock.js"
import { byVersion } from "../../../test/support/version.js"
import { wsServer } from "../../../test/support/webSocketServers.js"
import { WebSocket } from "../src/index.js"
import { both, network } from "./network.js"
import { rig, settle } from "./rig.js"
import { withLog } from "./warnings.js"

const URL = "ws://example.test/rpc"
const retry = Schedule.spaced("1 second")
const Note = Schema.Struct({ id: Schema.optional(Schema.Number), text: Schema.optional(Schema.String) })
const schemas = { incoming: Note, outgoing: Note, idOf: (json) => json.id }

const QUARTER_MIB = "x".repeat(256 * 1024)
const say = (server, value) => server.send(JSON.stringify(value))
const hear = (server) => Effect.map(server.receive, JSON.parse)
const numbered = (count) => Array.from({ length: count }, (_, at) => at)

/** Sends that many MiB of numbered messages, and then `last`, as fast as the client takes them. */
const flood = (server, mib, last) =>
  Effect.forEach(numbered(mib * 4), (at) => say(server, { text: `${at} ${QUARTER_MIB}` })).pipe(
    Effect.andThen(say(server, last)),
    Effect.fork
  )

const numberOf = ({ text }) => Number.parseInt(text, 10)

/** Moves the clock until a fiber has ended. Gives its result, and the seconds that it took. */
const awaitOnClock = (fiber) =>
  Effect.gen(function* () {
    let isDone = false
    fiber.addObserver(() => (isDone = true))
    let seconds = 0
    for (; !isDone && seconds < 200; seconds++) yield* Effect.andThen(advance("1 second"), settle)
    return [yield* Fiber.join(fiber), seconds]
  })

describe.each([
  ["connect", WebSocket.connect(URL)],
  ["reconnecting", WebSocket.reconnecting(URL, { retry, keepalive: false })]
])("on %s", (opener, open) => {
  const opened = (options?) =>
    Effect.gen(function* () {
      const net = yield* network()
      const [raw, server] = yield* both(net.provide(open), net.acceptWebSocket())
      const socket = WebSocket.withSchema(raw, { ...schemas, ...options })
      /** Starts a call, and waits until the server has it. */
      const start = (id, call = socket.request({ id })) => Effect.zipLeft(Effect.fork(call), server.receive)
      const startFailing = (id) => start(id, Effect.flip(socket.request({ id })))
      return { raw, socket, server, start, startFailing }
    })

  it.scoped("each call gets its own reply, and a reader gets all the other messages", () =>
    Effect.gen(function* () {
      const { raw, server, start } = yield* opened()
      const calls = yield* Effect.forEach([0, 1], (id) => start(id))
      const others = ["not JSON", "null", '{"id":"1"}', '{"id":7}']
      yield* Effect.forEach([...others, '{"id":1,"text":"b"}', '{"id":1,"text":"again"}'], server.send)
      yield* server.send(new TextEncoder().encode('{"id":0,"text":"a"}'))
      expect((yield* Effect.forEach(calls, Fiber.join)).map(({ text }) => text)).toEqual(["a", "b"])
      expect(yield* Effect.replicateEffect(raw.receive, 5)).toEqual([...others, '{"id":1,"text":"again"}'])
    })
  )

  it.scoped("a reply that does not decode fails its own call, even with skipInvalid", () =>
    Effect.gen(function* () {
      const { server, startFailing } = yield* opened({ skipInvalid: true })
      const call = yield* startFailing(1)
      yield* say(server, { id: 1, text: 5 })
      expect((yield* Fiber.join(call))._tag).toBe(byVersion("ParseError", "SchemaError"))
    })
  )

  it.scoped("idOf is told the direction, so that a server's own request is not taken for a reply", () =>
    Effect.gen(function* () {
      const idOf = (json, direction) => (direction === "incoming" && json.text === "ask" ? undefined : json.id)
      const { socket, server, start } = yield* opened({ idOf })
      const call = yield* start(1, socket.request({ id: 1, text: "ask" }))
      yield* Effect.forEach(["ask", "answer"], (text) => say(server, { id: 1, text }))
      expect([(yield* Fiber.join(call)).text, (yield* socket.receive).text]).toEqual(["answer", "ask"])
    })
  )

  it.scoped("a missing id and one in use are refused, and a caller who leaves frees its id", () =>
    Effect.gen(function* () {
      const { raw, socket, server, start } = yield* opened()
      const first = yield* start(1)
      const refused = [
        socket.request({}),
        socket.request({ id: 1 }),
        WebSocket.withSchema(raw, schemas).request({ id: 1 })
      ]
      for (const call of refused) {
        expect(yield* Effect.flip(call)).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
      }
      yield* Fiber.interrupt(first)
      yield* say(server, { id: 1, text: "late" })
      expect((yield* socket.receive).text).toBe("late")
      const second = yield* Effect.fork(socket.request({ id: 1, text: "second" }))
      yield* Effect.flatMap(hear(server), (call) => say(server, call))
      expect((yield* Fiber.join(second)).text).toBe("second")
    })
  )

  it.scoped("a JSON-RPC request from the server is no reply, whatever idOf says", () =>
    Effect.gen(function* () {
      const { socket, server, start } = yield* opened()
      const call = yield* start(1)
      yield* say(server, { jsonrpc: "2.0", id: 1, method: "ping", text: "ask" })
      yield* say(server, { jsonrpc: "2.0", id: 1, method: "echoed", result: null, text: "answer" })
      expect([(yield* Fiber.join(call)).text, (yield* socket.receive).text]).toEqual(["answer", "ask"])
    })
  )

  it.scoped("a late reply can answer the same message again, and never another with its id", () =>
    Effect.gen(function* () {
      const { socket, server, start } = yield* opened()
      const other = socket.request({ id: 1, text: "other" })
      const refusal = { reason: "InvalidRequest", unprocessed: true, message: expect.stringContaining("new id") }
      yield* Fiber.interrupt(yield* start(1))
      expect(yield* Effect.flip(other)).toMatchObject(refusal)
      const again = yield* start(1)
      yield* say(server, { id: 1, text: "first" })
      expect((yield* Fiber.join(again)).text).toBe("first")
      expect(yield* Effect.flip(other)).toMatchObject(refusal)
      yield* Effect.andThen(say(server, { id: 1, text: "second" }), settle)
      const call = yield* start(1, other)
      yield* say(server, { id: 1, text: "its own" })
      expect([(yield* Fiber.join(call)).text, (yield* socket.receive).text]).toEqual(["its own", "second"])
    })
  )

  it.scoped("the answer to a plain send is no call's reply, whichever was sent first", () =>
    Effect.gen(function* () {
      const { raw, socket, server, start, startFailing } = yield* opened()
      yield* Effect.andThen(socket.send({ id: 1, text: "sent" }), server.receive)
      expect(yield* Effect.flip(socket.request({ id: 1 }))).toMatchObject({
        reason: "InvalidRequest",
        unprocessed: true
      })
      yield* say(server, { id: 1, text: "ack" })
      expect((yield* socket.receive).text).toBe("ack")
      const earlier = yield* startFailing(1)
      yield* Effect.andThen(raw.send(Buffer.from('{"id":1}')), server.receive)
      expect(yield* Fiber.join(earlier)).toMatchObject({ reason: "InvalidRequest", unprocessed: false })
      expect((yield* Effect.flip(socket.request({ id: 1 }))).reason).toBe("InvalidRequest")
      const other = yield* start(2)
      yield* Effect.andThen(raw.send('{"jsonrpc":"2.0","id":2,"result":"to the server"}'), say(server, { id: 2 }))
      expect(yield* Fiber.join(other)).toEqual({ id: 2 })
    })
  )

  it.scoped("a reply that never comes is forgotten after a time, or behind many others", () =>
    Effect.gen(function* () {
      const { socket, server, start } = yield* opened()
      const leave = (id, text?) => Effect.flatMap(start(id, socket.request({ id, text })), Fiber.interrupt)
      const ask = (id) =>
        Effect.flatMap(start(id, socket.request({ id, text: "new" })), (call) =>
          Effect.andThen(say(server, { id }), Fiber.join(call))
        )
      yield* leave(0)
      yield* advance("299 seconds")
      expect((yield* Effect.flip(socket.request({ id: 0, text: "new" }))).reason).toBe("InvalidRequest")
      yield* advance("301 seconds")
      expect(yield* ask(0)).toEqual({ id: 0 })
      for (const id of numbered(33)) yield* leave(id, QUARTER_MIB)
      expect(yield* ask(0)).toEqual({ id: 0 })
      expect((yield* Effect.flip(socket.request({ id: 32 }))).reason).toBe("InvalidRequest")
    })
  )

  it.scoped("when the socket ends, replies behind unread messages come first, and only the rest fail", () =>
    withLog(function* () {
      const { socket, server, start, startFailing } = yield* opened()
      const [answered, lost] = [yield* start(1), yield* startFailing(2)]
      yield* Fiber.join(yield* flood(server, 4, { id: 1 }))
      yield* server.close(1011)
      expect(yield* Fiber.join(answered)).toEqual({ id: 1 })
      expect(yield* Fiber.join(lost)).toMatchObject({ _tag: "DownError", code: 1011, unprocessed: false })
      expect((yield* Effect.replicateEffect(socket.receive, 16)).map(numberOf)).toEqual(numbered(16))
    })
  )

  it.scoped.each([0, 1])("a reply shows that all before its call arrived, and not the %i after it", (after) =>
    withLog(function* () {
      const { socket, server, start } = yield* opened()
      const notify = Effect.andThen(socket.send({ text: "no reply is due" }), server.receive)
      yield* notify
      const call = yield* start(1)
      yield* Effect.replicateEffect(notify, after)
      yield* Effect.all([say(server, { id: 1 }), Fiber.join(call), server.close(1012), settle])
      const outcome = yield* Effect.match(socket.close(), { onSuccess: () => "no loss", onFailure: (e) => e.message })
      expect(outcome).toMatch(after === 0 ? "no loss" : "the last message")
    })
  )

  it.scoped("after close, a call is unprocessed", () =>
    Effect.gen(function* () {
      const { socket, startFailing } = yield* opened()
      const written = yield* startFailing(1)
      yield* socket.close()
      expect(yield* Fiber.join(written)).toMatchObject({ reason: "Closed", unprocessed: false })
      expect(yield* Effect.flip(socket.request({ id: 1 }))).toMatchObject({ reason: "Closed", unprocessed: true })
    })
  )

  it.scoped("with no reader, a flood is cut at a bound, and a later reader is told how much is missing", () =>
    withLog(function* (lines) {
      const { socket, server, start } = yield* opened()
      const call = yield* start(1)
      yield* flood(server, 40, { id: 1 })
      const [reply, seconds] = yield* awaitOnClock(call)
      expect([reply, seconds < 10]).toEqual([{ id: 1 }, true])
      expect(lines).toEqual([expect.stringContaining("being discarded")])
      const kept = []
      const gap = yield* Effect.flip(socket.forEach((note) => Effect.sync(() => kept.push(numberOf(note)))))
      expect(kept).toEqual(numbered(32))
      expect(gap.message).toContain("128 unread messages were discarded")
      if (opener !== "connect") return
      yield* say(server, { text: "later" })
      expect(yield* socket.receive).toEqual({ text: "later" })
    })
  )

  it.scoped("a reader that has gone holds calls up for 30 s in all, even if each gives up sooner", () =>
    withLog(function* () {
      const { socket, server, start } = yield* opened()
      yield* Effect.andThen(say(server, { text: "hello" }), socket.receive)
      const first = yield* start(1)
      yield* flood(server, 24, { id: 2 })
      for (const _ of numbered(20)) yield* Effect.andThen(settle, advance("1 second"))
      yield* Fiber.interrupt(first)
      const [reply, seconds] = yield* awaitOnClock(yield* start(2))
      expect([reply, seconds > 5 && seconds < 20]).toEqual([{ id: 2 }, true])
    })
  )

  it.scoped("a slow reader loses nothing to a flood, and the call waits for it", () =>
    Effect.gen(function* () {
      const { socket, server, start } = yield* opened()
      const read = []
      const slowly = (note) =>
        Effect.andThen(
          Effect.sync(() => read.push(numberOf(note))),
          Effect.sleep("2 seconds")
        )
      yield* Effect.forkScoped(socket.forEach(slowly))
      const call = yield* start(1)
      yield* flood(server, 14, { id: 1 })
      const [reply, seconds] = yield* awaitOnClock(call)
      expect([reply, seconds > 30]).toEqual([{ id: 1 }, true])
      for (const _ of numbered(40)) yield* advance("2 seconds")
      expect(read).toEqual(numbered(56))
    })
  )

  it.scoped("a handler can make a call, and is told if the reply is behind more than can be kept", () =>
    Effect.gen(function* () {
      const { socket, server } = yield* opened()
      const results = []
      const handler = () => Effect.map(socket.request({ id: 1 }), (reply) => results.push(reply))
      const reader = yield* Effect.fork(Effect.flip(socket.forEach(handler)))
      yield* say(server, { text: "go" })
      for (const mib of [6, 6]) yield* Effect.andThen(server.receive, flood(server, mib, { id: 1 }))
      const [error, seconds] = yield* awaitOnClock(reader)
      expect([results, seconds >= 30]).toEqual([[{ id: 1 }], true])
      expect(error).toMatchObject({ _tag: "ConnectionError", reason: "Limit", unprocessed: false })
      expect((yield* Effect.replicateEffect(socket.receive, 47)).map(numberOf)).toEqual(
        [...numbered(24), ...numbered(24)].slice(1)
      )
    })
  )

  it.scopedLive("10,000 calls wait at once on a real server, which answers them in reverse", () =>
    Effect.gen(function* () {
      const { url, webSockets } = yield* wsServer()
      webSockets.on("connection", (client) => {
        const held = []
        client.removeAllListeners("message").on("message", (data) => {
          if (held.push(String(data)) === 10_000) for (const text of held.reverse()) client.send(text)
        })
      })
      const socket = WebSocket.withSchema(yield* WebSocket[opener](url), schemas)
      const replies = yield* Effect.forEach(numbered(10_000), (id) => socket.request({ id }), {
        concurrency: "unbounded"
      })
      expect(replies.map(({ id }) => id)).toEqual(numbered(10_000))
    }).pipe(Effect.provide(NodeGun.layer))
  )
})

it.scoped("a call that waits for room to write is unprocessed if the socket ends first", () =>
  Effect.gen(function* () {
    const { stream, session, socket: raw } = yield* rig()
    const socket = WebSocket.withSchema(raw, schemas)
    stream.room = 0
    const calls = yield* Effect.forEach([1, 2], (id) =>
      Effect.zipLeft(Effect.fork(Effect.flip(socket.request({ id }))), settle)
    )
    session.onEnd()
    expect((yield* Effect.forEach(calls, Fiber.join)).map(({ unprocessed }) => unprocessed)).toEqual([false, true])
    expect(stream.frames()).toHaveLength(1)
  })
)

it.scoped("a call waits for a socket and for onOpen, which can call too, and is not sent on the next", () =>
  withLog(function* () {
    const net = yield* network()
    const loggedIn = yield* Deferred.make()
    const onOpen = (socket) =>
      Effect.flatMap(WebSocket.withSchema(socket, schemas).request({ id: 0 }), (reply) =>
        Deferred.succeed(loggedIn, reply)
      )
    const feed = WebSocket.withSchema(yield* net.provide(WebSocket.reconnecting(URL, { retry, onOpen })), schemas)
    const logIn = Effect.tap(net.acceptWebSocket(), (server) => Effect.flatMap(server.receive, server.send))
    const lost = yield* Effect.fork(Effect.flip(feed.request({ id: 1 })))
    yield* settle
    expect((yield* Effect.flip(feed.request({ id: 1 }))).reason).toBe("InvalidRequest")
    const first = yield* logIn
    expect([yield* Deferred.await(loggedIn), yield* hear(first)]).toEqual([{ id: 0 }, { id: 1 }])
    yield* first.peer.drop
    expect(yield* Fiber.join(lost)).toMatchObject({ _tag: "DownError", unprocessed: false })

    const next = yield* Effect.fork(feed.request({ id: 2 }))
    yield* Effect.andThen(settle, advance("1 second"))
    const second = yield* logIn
    yield* Effect.flatMap(second.receive, second.send)
    expect(yield* Fiber.join(next)).toEqual({ id: 2 })
  })
)

it.scoped("onOpen and a subscription's Effect can use the feed itself on each socket, ahead of other senders", () =>
  withLog(function* () {
    const net = yield* network()
    const made = yield* Deferred.make()
    const snapshot = Effect.flatMap(Deferred.await(made), (feed) =>
      Effect.andThen(feed.awaitUp, feed.request({ id: 1 }))
    )
    const onOpen = () =>
      Effect.flatMap(Deferred.await(made), (feed) =>
        Effect.andThen(feed.send({ text: "login" }), feed.subscribe("book", snapshot))
      )
    const feed = WebSocket.withSchema(yield* net.provide(WebSocket.reconnecting(URL, { retry, onOpen })), schemas)
    yield* Deferred.succeed(made, feed)
    for (const text of ["first", "second"]) {
      const server = yield* net.acceptWebSocket()
      expect([yield* hear(server), yield* hear(server)]).toEqual([{ text: "login" }, { id: 1 }])
      yield* Effect.andThen(Effect.fork(feed.send({ text: "order" })), settle)
      yield* say(server, { id: 1, text })
      expect([yield* hear(server), yield* hear(server)]).toEqual([{ id: 1, text }, { text: "order" }])
      if (text === "first") yield* Effect.all([server.close(1012), settle, advance("1 second")])
    }
  })
)

it.scoped("the answer to a subscription or a heartbeat is no call's reply, on any socket", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const options = { retry, keepalive: "5 seconds", keepaliveMessage: '{"id":3}' }
    const feed = WebSocket.withSchema(yield* net.provide(WebSocket.reconnecting(URL, options)), schemas)
    yield* feed.subscribe("fixed", { id: 1 })
    yield* feed.subscribe("made", Effect.succeed({ id: 2 }))
    for (const _socket of [1, 2]) {
      const server = yield* net.acceptWebSocket()
      yield* Effect.andThen(feed.awaitUp, advance("5 seconds"))
      for (const id of [1, 2, 3]) {
        expect(yield* hear(server)).toEqual({ id })
        const error = yield* Effect.flip(feed.request({ id, text: "call" }))
        expect(error).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
        yield* say(server, { id, text: "ack" })
        expect(yield* feed.receive).toEqual({ id, text: "ack" })
      }
      // The next socket's Effect waits until the reader has come back from the last message.
      const reading = yield* Effect.fork(feed.receive)
      yield* Effect.andThen(settle, Fiber.interrupt(reading))
      yield* server.close(1000)
      yield* Effect.andThen(settle, advance("1 second"))
    }
  })
)
