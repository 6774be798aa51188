/** When an event stream is asked for again, and from which event. */

import { FetchHttpClient, HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Schedule, Stream } from "effect"
import { GunHttpClient, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, connected, mockNetwork, readHead } from "../../../test/support/mock.js"
import { httpsServer } from "../../../test/support/servers.js"
import { collect, EVENT_STREAM } from "./eventStreams.js"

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
      const { result, reply, expectWait } = yield* listen({ lastEventId: "0", retry: Schedule.exponential(1000) })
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
