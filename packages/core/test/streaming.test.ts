import { FetchHttpClient, HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Schedule, Schema, Stream } from "effect"
import { GunHttpClient, Progress, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, connected, mockNetwork, readHead } from "../../../test/support/mock.js"
import { seeded } from "../../../test/support/seeded.js"
import { httpsServer } from "../../../test/support/servers.js"
import { byVersion } from "../../../test/support/version.js"

const EVENT_STREAM = { "content-type": "text/event-stream; charset=utf-8" }

const fake = (wire, cuts = []) => {
  const bytes = Buffer.from(wire)
  const edges = [0, ...cuts, bytes.length]
  const pieces = edges.slice(1).map((end, at) => bytes.subarray(edges[at], end))
  return { status: 200, headers: EVENT_STREAM, stream: Stream.rechunk(Stream.fromIterable(pieces), 1) }
}
const collect = (stream) => Effect.map(Stream.runCollect(stream), (all) => [...all])

describe("Sse.events", () => {
  it.effect.each(["\n", "\r\n", "\r"])("any split of lines that end in %j gives the same events", (end) =>
    Effect.gen(function* () {
      const lines = [
        "\ufeffdata: é😀",
        "data:two",
        "",
        ": note",
        "id: 7",
        "",
        "event: tick",
        "data",
        "",
        "",
        "id",
        "data: x",
        "",
        "data: cut"
      ]
      const wire = lines.join(end)
      const random = seeded(3)
      const size = Buffer.byteLength(wire)
      for (const cuts of [[], [...Array(size).keys()], ...Array.from({ length: 20 }, () => random.cuts(size))]) {
        expect(yield* collect(Sse.events(fake(wire, cuts)))).toEqual([
          { event: "message", data: "é😀\ntwo", id: "" },
          { event: "tick", data: "", id: "7" },
          { event: "message", data: "x", id: "" }
        ])
      }
    })
  )

  it.effect("maxEventSize counts one event without comments, and earlier events are delivered", () =>
    Effect.gen(function* () {
      const seen = []
      const wire = `${": beat\n".repeat(50)}${"data: ok\n\n".repeat(9)}data: ${"é".repeat(20)}`
      const events = Sse.events(fake(wire), { maxEventSize: 40 })
      const error = yield* Effect.flip(Stream.runForEach(events, (event) => Effect.sync(() => seen.push(event))))
      expect([seen.length, error.reason, error.message]).toEqual([
        9,
        "Limit",
        expect.stringContaining("maxEventSize (40 bytes)")
      ])
    })
  )

  it.effect.each([":\n", ":x\n", ": x\n"])("the comment %j does not make room in an event", (comment) =>
    Effect.gen(function* () {
      const wire = `${`data: x\n${comment.repeat(10)}`.repeat(5)}\n`
      expect(yield* collect(Sse.events(fake(wire), { maxEventSize: 40 }))).toHaveLength(1)
      expect((yield* Effect.flip(collect(Sse.events(fake(wire), { maxEventSize: 39 })))).reason).toBe("Limit")
    })
  )

  it.scoped.each(["500 Oops\r\ncontent-type: text/event-stream", "200 OK\r\ncontent-type: text/html"])(
    "%j is Rejected, and released",
    (head) =>
      Effect.gen(function* () {
        const { connection, peer } = yield* connected()
        const error = yield* begin(
          Effect.flip(Effect.flatMap(connection.get("/"), (response) => collect(Sse.events(response))))
        )
        yield* peer.send(`HTTP/1.1 ${head}\r\n\r\n`)
        yield* advance(1000)
        expect(yield* error).toMatchObject({ reason: "Rejected", status: Number(head.slice(0, 3)) })
        yield* peer.closed
      })
  )
})

it.scoped.each([
  ["the connection is lost", (peer) => peer.drop],
  ["the framing breaks", (peer) => peer.send("not a size\r\n")]
])("when %s, whole events come before the error, and one that is cut short does not count", ([, fail]) =>
  Effect.gen(function* () {
    const { connection, peer, network } = yield* connected()
    const seen = []
    const request = (headers) => Effect.tap(connection.get("/", { headers }), () => Effect.sleep(100))
    const events = Sse.reconnecting(request, { retry: Schedule.once })
    const done = yield* begin(Stream.runForEach(events, (event) => Effect.sync(() => seen.push(event.data))))
    const wire = "id: 1\ndata: a\n\nid: 2\ndata: b\n\nid: 3\ndata: cut\n"
    yield* peer.send("HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n")
    yield* peer.send(`${wire.length.toString(16)}\r\n${wire}\r\n`)
    yield* advance(1)
    yield* fail(peer)
    yield* advance(2000)
    const again = yield* answer(yield* network.accept, { status: 204 })
    yield* advance(100)
    yield* done
    expect([seen, again.headers.get("last-event-id")]).toEqual([["a", "b"], "2"])
  })
)

describe("Sse.reconnecting", () => {
  const listen = (options?) =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const events = Sse.reconnecting((headers) => connection.get("/feed", { headers }), options)
      const result = yield* begin(Effect.either(collect(Stream.map(events, (event) => event.data))))
      const reply = (body, status = 200, headers = {}) =>
        Effect.map(
          answer(peer, { status, headers: { ...EVENT_STREAM, ...headers }, body }),
          (request) => request.headers
        )
      const expectWait = (millis) =>
        Effect.gen(function* () {
          yield* advance(millis - 1)
          expect(yield* peer.unread).toBe(0)
          yield* advance(1)
          expect(yield* peer.unread).toBeGreaterThan(0)
        })
      return { result, reply, expectWait }
    })

  it.scoped("it sends Last-Event-ID, honours retry, backs off, and stops at 204", () =>
    Effect.gen(function* () {
      const { result, reply, expectWait } = yield* listen({ lastEventId: "0" })
      expect((yield* reply("id: 1\ndata: a\n\nid: lost\ndata: cut")).get("last-event-id")).toBe("0")
      yield* expectWait(1000)
      expect((yield* reply("retry: 300\ndata: b\n\nid: é\n\n")).get("last-event-id")).toBe("1")
      yield* expectWait(300)
      expect((yield* reply("", 503)).get("last-event-id")).toBe("\xc3\xa9")
      yield* expectWait(2000)
      yield* reply("", 204)
      expect((yield* result).right).toEqual(["a", "b"])
    })
  )

  it.scoped.each([
    ["60", 60_000],
    ["Thu, 01 Jan 1970 00:02:00 GMT", 120_000],
    ["86400", 3_600_000],
    ["0", 1000],
    ["soon", 1000]
  ])("Retry-After: %s sets one delay", ([value, millis]) =>
    Effect.gen(function* () {
      const { reply, expectWait } = yield* listen({ retry: Schedule.spaced(1000) })
      yield* reply("slow down", 429, { "retry-after": value })
      yield* expectWait(millis)
      yield* reply("", 503)
      yield* expectWait(1000)
    })
  )

  it.scoped("a refusal that filterStatusOk reports has its Retry-After honoured, and its connection freed", () =>
    Effect.gen(function* () {
      const network = yield* mockNetwork()
      const context = yield* network.provide(Layer.build(GunHttpClient.layer()))
      const client = HttpClient.filterStatusOk(Context.get(context, HttpClient.HttpClient))
      let attempts = 0
      const request = (headers) => {
        attempts++
        return client.get("http://a.test/", { headers })
      }
      yield* begin(collect(Sse.reconnecting(request)))
      const peer = yield* network.accept
      yield* readHead(peer)
      yield* peer.send("HTTP/1.1 503 Busy\r\nretry-after: 60\r\n\r\nwithout end")
      yield* advance(59_999)
      yield* peer.closed
      expect(attempts).toBe(1)
      yield* advance(1)
      expect(attempts).toBe(2)
    })
  )

  it.scopedLive("it stops at a certificate that fetch does not accept", () =>
    Effect.gen(function* () {
      const { url, accepted } = yield* httpsServer((_, response) => response.end())
      yield* Effect.flip(collect(Sse.reconnecting(() => HttpClient.get(url), { retry: Schedule.recurs(2) })))
      expect(accepted()).toBe(1)
    }).pipe(Effect.provide(FetchHttpClient.layer))
  )

  it.scoped.each([
    ["a 401 that filterStatusOk reports", { status: 401 }, "accept", 1],
    ["a 503 that filterStatusOk reports", { status: 503 }, "accept", 3],
    ["a certificate that is not accepted", "", "certificate", 1],
    ["a refused connection", "", "refuse", 3]
  ])("on an HttpClient, %s is judged as on a connection", ([, response, outcome, expected]) => {
    const socket = MockSocket.layer((peer) => MockSocket.serve(peer, () => response), { onConnect: () => outcome })
    return Effect.gen(function* () {
      const client = HttpClient.filterStatusOk(yield* HttpClient.HttpClient)
      let attempts = 0
      const request = (headers) => {
        attempts++
        return client.get("https://a.test/", { headers })
      }
      yield* Effect.flip(collect(Sse.reconnecting(request, { retry: Schedule.recurs(2) })))
      expect(attempts).toBe(expected)
    }).pipe(
      Effect.provide(GunHttpClient.layer().pipe(Layer.provide(NodeGun.layerWithoutSocket), Layer.provide(socket)))
    )
  })

  it.scoped("a 401 fails it at once, and the end of the Schedule fails it with the last cause", () =>
    Effect.gen(function* () {
      const refused = yield* listen()
      yield* refused.reply("", 401)
      expect((yield* refused.result).left).toMatchObject({ reason: "Rejected", status: 401 })

      const limited = yield* listen({ retry: Schedule.recurs(2) })
      yield* Effect.replicateEffect(limited.reply(""), 3)
      expect((yield* limited.result).left).toMatchObject({ _tag: "DownError", reason: "PeerClosed" })
    })
  )
})

it.scoped("schemaJson decodes a body, or fails with a ParseError", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const pending = yield* begin(connection.get("/"))
    yield* answer(peer, { json: { id: "7" } })
    const response = yield* pending
    expect(yield* response.schemaJson(Schema.Struct({ id: Schema.NumberFromString }))).toEqual({ id: 7 })
    expect((yield* Effect.flip(response.schemaJson(Schema.String)))._tag).toBe(byVersion("ParseError", "SchemaError"))
  })
)

describe("Progress", () => {
  const recorder = () => {
    const reports = []
    return { reports, report: (progress) => Effect.sync(() => reports.push(progress)) }
  }

  it.scoped.each([0, 200_000])(
    "an upload of %d bytes keeps its length, and reports no more than the peer allows",
    (size) =>
      Effect.gen(function* () {
        const { connection, peer } = yield* connected()
        const { reports, report } = recorder()
        const response = yield* begin(connection.put("/", { body: Progress.upload(new Uint8Array(size), report) }))
        expect(reports.at(-1)?.bytes ?? 0).toBeLessThanOrEqual(65536)
        expect(yield* readHead(peer)).toContain(`content-length: ${size}\r\n`)
        yield* peer.read(size)
        yield* MockSocket.respond(peer, "")
        yield* response
        expect(reports.at(-1)).toEqual(size ? { bytes: size, total: size } : undefined)
      })
  )

  it.effect("a download has a total only when the length counts the bytes that are read", () =>
    Effect.gen(function* () {
      for (const [coding, total] of [
        [undefined, 5],
        ["gzip", undefined]
      ]) {
        const { reports, report } = recorder()
        const response = { ...fake("abcde", [2]), headers: { "content-length": "5", "content-encoding": coding } }
        expect(Buffer.concat(yield* collect(Progress.download(response, report))).toString()).toBe("abcde")
        expect(reports).toEqual([
          { bytes: 2, total },
          { bytes: 5, total }
        ])
      }
    })
  )
})
