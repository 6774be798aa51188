/** The options `schema`, `until` and `eventTimeout`. */
import { EventEmitter, once } from "node:events"
import { FetchHttpClient, HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import * as effect from "effect"
import { Context, Effect, Layer, Schedule, Schema, Stream } from "effect"
import { GunHttpClient, Pool, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { advance, answer, begin, connected, readHead, servedPool } from "../../../test/support/mock.js"
import { h2cServer, httpServer } from "../../../test/support/servers.js"
import { byVersion } from "../../../test/support/version.js"
import { EVENT_STREAM, fake } from "./eventStreams.js"

const HEAD = "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n"
const chunk = (text) => `${Buffer.byteLength(text).toString(16)}\r\n${text}\r\n`
const wire = (...data) => data.map((each) => `data: ${each}\n\n`).join("")
const until = "[DONE]"
const schema = Schema.Struct({ at: Schema.Date })
const waitIfEven = (value) => (value % 2 === 0 ? Effect.as(Effect.yieldNow(), value) : Effect.succeed(value))
const SlowIfEven = byVersion(
  () => Schema.transformOrFail(Schema.Number, Schema.Number, { decode: waitIfEven, encode: Effect.succeed }),
  () =>
    Schema.decode({
      decode: effect.SchemaGetter.transformEffect(waitIfEven),
      encode: effect.SchemaGetter.passthrough()
    })(Schema.Number)
)()
const EPOCH = JSON.stringify({ at: new Date(0) })

/** Gives the data that was seen, and then the failure or "ended". */
const outcomeOf = (read) =>
  Effect.suspend(() => {
    const seen = []
    return Effect.match(
      read(({ data }) => Effect.sync(() => seen.push(data))),
      { onFailure: (error) => [...seen, error], onSuccess: () => [...seen, "ended"] }
    )
  })

const failure = (_tag, reason) => expect.objectContaining({ _tag, reason, unprocessed: false })
const CUT = failure("DownError", "PeerClosed")
const NOT_DECODED = expect.objectContaining({ _tag: expect.stringMatching(/^(Parse|Schema)Error$/) })

/** Its Stream hides whose it is. */
const foreign = ({ status, headers, stream }) => ({ status, headers, stream: Stream.map(stream, (bytes) => bytes) })

const READERS = {
  events: (request, options) => (f) =>
    Effect.flatMap(request, (response) => Stream.runForEach(Sse.events(response, options), f)),
  forEach: (request, options) => (f) => Effect.flatMap(request, (response) => Sse.forEach(response, f, options)),
  "forEach, on another client's response": (request, options) => READERS.forEach(Effect.map(request, foreign), options),
  reconnecting: (request, options) => (f) =>
    Stream.runForEach(
      Sse.reconnecting(() => request, { ...options, retry: Schedule.recurs(0) }),
      f
    )
}

describe.each(Object.keys(READERS))("%s", (name) => {
  const read = (request, options) => outcomeOf(READERS[name](request, options))

  it.scoped.each([
    ["the marker ends it undecoded", wire(EPOCH, until, "more"), { schema, until }, [{ at: new Date(0) }, "ended"]],
    [
      "a test names the marker",
      "data: a\n\nevent: stop\ndata: {}\n\n",
      { until: (e) => e.event === "stop" },
      ["a", "ended"]
    ],
    ["the marker needs no blank line", `${wire("a")}data: [DONE]`, { until }, ["a", "ended"]],
    ["what follows the marker has no limit", wire(until, "x".repeat(99)), { until, maxEventSize: 20 }, ["ended"]],
    ["a body with no marker fails", `${wire("a")}data: [DON`, { until }, ["a", CUT]],
    [
      "events keep their order when the Schema waits for some",
      wire(1, 2, 3, 4, 5, 6, '"seven"', 8),
      { schema: SlowIfEven },
      [1, 2, 3, 4, 5, 6, NOT_DECODED]
    ],
    ["data that is not JSON fails", wire(EPOCH, "{", EPOCH), { schema }, [{ at: new Date(0) }, NOT_DECODED]],
    ["data that does not fit fails", wire(EPOCH, "{}", EPOCH), { schema }, [{ at: new Date(0) }, NOT_DECODED]]
  ])("%s", ([, body, options, outcome]) =>
    Effect.gen(function* () {
      const pool = yield* servedPool(() => ({ headers: EVENT_STREAM, body }))
      expect(yield* read(pool.get("/"), options)).toEqual(outcome)
    })
  )

  it.scoped("a 204 is no whole answer", () =>
    Effect.gen(function* () {
      const pool = yield* servedPool(() => ({ status: 204 }))
      expect(yield* read(pool.get("/"), { until })).toEqual([CUT])
    })
  )

  it.effect.each([{ until: 1 }, { eventTimeout: 0 }, { schema: {} }])("%j is refused", (options) =>
    Effect.map(read(Effect.succeed(fake(wire("1"))), options), (outcome) =>
      expect(outcome).toMatchObject([
        { reason: "InvalidRequest", message: expect.stringContaining(Object.keys(options)[0]) }
      ])
    )
  )

  const started = (options, reader = read) =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const outcome = yield* begin(reader(connection.get("/"), options))
      yield* readHead(peer)
      yield* peer.send(HEAD)
      const send = (text, millis = 0) => Effect.zipRight(peer.send(chunk(text)), advance(millis))
      return { connection, peer, outcome, send }
    })

  it.scoped("the reader ends at the marker, and a body that ends soon after leaves the connection usable", () =>
    Effect.gen(function* () {
      const { connection, peer, outcome, send } = yield* started({ until })
      yield* send(wire("a", until))
      expect(yield* outcome).toEqual(["a", "ended"])
      yield* send(": bye\n\n", 200)
      yield* send("", 1000)
      const next = yield* begin(connection.get("/next"))
      yield* answer(peer, { status: 201 })
      expect((yield* next).status).toBe(201)
    })
  )

  it.scoped.each([
    ["stays open", ": ping\n\n", 250],
    ["goes on and on", wire("x".repeat(70_000)), 0]
  ])("a body that %s after its marker is cancelled", ([, tail, millis]) =>
    Effect.gen(function* () {
      const { peer, outcome, send } = yield* started({ until })
      yield* send(wire(until))
      expect(yield* outcome).toEqual(["ended"])
      yield* send(tail, millis)
      yield* peer.closed
    })
  )

  it.scoped("each event renews eventTimeout, and a comment does not", () =>
    Effect.gen(function* () {
      const { peer, outcome, send } = yield* started({ eventTimeout: "1 second" })
      yield* advance(999)
      yield* send(wire("a"), 999)
      yield* send(wire("b"), 600)
      yield* send(": ping\n\n", 400)
      expect(yield* outcome).toEqual(["a", "b", failure("TimeoutError", "Body")])
      yield* peer.closed
    })
  )

  it.scoped("a slow reader does not use up eventTimeout", () =>
    Effect.gen(function* () {
      const slowly = (request, options) =>
        outcomeOf((f) => READERS[name](request, options)((event) => Effect.delay(f(event), 5000)))
      const { outcome, send } = yield* started({ until, eventTimeout: 1000 }, slowly)
      yield* send(wire("a"), 5999)
      yield* send(wire("b", until), 5000)
      expect(yield* outcome).toEqual(["a", "b", "ended"])
    })
  )

  it.scoped("a reader who leaves before the marker cancels at once", () =>
    Effect.gen(function* () {
      const leaving = (request, options) => Effect.flip(READERS[name](request, options)(() => Effect.fail("left")))
      const { peer, outcome, send } = yield* started({ until, eventTimeout: 1000 }, leaving)
      yield* send(wire("a"))
      expect(yield* outcome).toBe("left")
      yield* peer.closed
    })
  )
})

describe("across reconnections", () => {
  /** Each request gets the next reply. Gives the outcome, and the ids that the requests resumed from. */
  const play = (replies, options, send = (pool, headers) => pool.get("/", { headers })) =>
    Effect.gen(function* () {
      const ids = []
      const pool = yield* servedPool(({ headers }) => {
        const reply = replies[ids.push(headers.get("last-event-id")) - 1]
        return typeof reply === "string" ? { headers: EVENT_STREAM, body: reply } : reply
      })
      const events = Sse.reconnecting((headers) => send(pool, headers), { retry: Schedule.spaced(100), ...options })
      const outcome = yield* begin(outcomeOf((f) => Stream.runForEach(events, f)))
      for (let turn = 0; turn < 5; turn++) yield* advance(1000)
      return [yield* outcome, ids]
    })

  const UNRESUMABLE = expect.objectContaining({ reason: "Malformed", message: expect.stringContaining("control") })

  it.scoped("a feed passes an id that cannot be sent, and fails rather than go back from one", () =>
    Effect.gen(function* () {
      const replies = [`id: \x01\n${wire("a")}id: 2\n${wire("b")}`, `id: \x7f\n${wire("c")}`, wire("c")]
      expect(yield* play(replies, {})).toEqual([
        ["a", "b", "c", UNRESUMABLE],
        [undefined, "2"]
      ])
    })
  )

  it.scoped.each([
    [
      "goes on from its id",
      ["id: 1\ndata: a\n\nid: 2\ndata: cut", wire("b", until)],
      ["a", "b", "ended"],
      [undefined, "1"]
    ],
    [
      "is asked for again before its first event",
      [": hm\n\n", wire("a", until)],
      ["a", "ended"],
      [undefined, undefined]
    ],
    ["does not begin again", [wire("a"), wire("a", until)], ["a", CUT], [undefined]],
    ["does not go back to an earlier id", [`id: 1\n${wire("a", "b")}`, wire("b", until)], ["a", "b", CUT], [undefined]],
    [
      "does not go back to the id that it went on from",
      [`id: 1\n${wire("a")}`, wire("b"), wire("b", until)],
      ["a", "b", CUT],
      [undefined, "1"]
    ],
    [
      "does not go back from an id that cannot be sent",
      [`id: 1\n${wire("a")}id: \x01\n${wire("b")}`, wire("b", until)],
      ["a", "b", UNRESUMABLE],
      [undefined]
    ],
    [
      "goes on from an id that follows its events",
      [`${wire("a", "b")}id: 2\n\n`, ": hm\n\n", wire("c", until)],
      ["a", "b", "c", "ended"],
      [undefined, "2", "2"]
    ],
    ["fails at a 204", ["id: 1\ndata: a\n\n", { status: 204 }], ["a", CUT], [undefined, "1"]]
  ])("an answer that is cut %s", ([, replies, ...expected]) =>
    Effect.map(play(replies, { until }), (result) => expect(result).toEqual(expected))
  )

  it.scoped("an event that does not decode is not skipped", () =>
    Effect.map(play(["id: 1\ndata: {}\n\n", wire(EPOCH)], { schema }), (result) =>
      expect(result).toEqual([[NOT_DECODED], [undefined]])
    )
  )

  const viaLayer = (method) => (pool, headers) =>
    Effect.provide(HttpClient[method]("/", { headers }), GunHttpClient.layerFromPool(pool))
  const LATE = [failure("TimeoutError", "Response")]

  it.scoped.each([
    ["a GET is sent again", undefined, ["ended"], 2],
    ["an HttpClient's GET is sent again", viaLayer("get"), ["ended"], 2],
    ["a POST is not", (pool, headers) => pool.post("/", { headers }), LATE, 1],
    ["a request that is not known to be safe is not", (pool) => pool.post("/"), LATE, 1]
  ])("when headers are held past eventTimeout, %s", ([, send, outcome, requests]) =>
    Effect.map(play([Effect.never, wire(until)], { until, eventTimeout: 1000 }, send), ([seen, ids]) =>
      expect([seen, ids.length]).toEqual([outcome, requests])
    )
  )
})

describe("against Node's servers", () => {
  const onLayer = (layer) => (url) =>
    Effect.map(Layer.build(layer), (context) => Context.get(context, HttpClient.HttpClient).get(url))
  const onPool = (options) => (url) => Effect.map(Pool.make(options), (pool) => pool.get(url))
  const CLIENTS = [
    ["HTTP/1.1", httpServer, onPool({ maxConnections: 1 })],
    ["HTTP/2", h2cServer, onPool({ protocols: ["http2"] })],
    ["the Layer", httpServer, onLayer(NodeGun.layerHttpClient({ maxConnections: 1 }))]
  ]

  const model = (serve, client) =>
    Effect.gen(function* () {
      const responses = []
      const closings = new EventEmitter()
      const { url, accepted } = yield* serve((_, response) => {
        responses.push(response.on("close", () => closings.emit("closed")))
        response.writeHead(200, EVENT_STREAM).write(wire("a", until))
      })
      const request = yield* client(url)
      const ask = Effect.map(outcomeOf(READERS.forEach(request, { until })), (seen) =>
        expect(seen).toEqual(["a", "ended"])
      )
      return { ask, responses, accepted, closed: once(closings, "closed") }
    })

  // The test's Clock stands still, so the tail may take as long as it likes.
  it.scoped.each(CLIENTS)("over %s, answers that end after their markers share a connection", ([, serve, client]) =>
    Effect.gen(function* () {
      const { ask, responses, accepted } = yield* model(serve, client)
      for (let turn = 0; turn < 3; turn++) {
        yield* ask
        responses[turn].end()
      }
      expect(accepted()).toBe(1)
    }).pipe(Effect.provide(NodeGun.layer))
  )

  it.scopedLive.each([...CLIENTS, ["fetch", httpServer, onLayer(FetchHttpClient.layer)]])(
    "over %s, a server that never ends its body is left",
    ([, serve, client]) =>
      Effect.gen(function* () {
        const { ask, closed } = yield* model(serve, client)
        yield* ask
        yield* Effect.promise(() => closed)
        yield* ask
      }).pipe(Effect.provide(NodeGun.layer))
  )
})
