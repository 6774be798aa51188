/** Whatever arrived before a failure is read before its error. */
import { constants, gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Queue, Stream } from "effect"
import { begin, connected, readHead, settle, text } from "../../../test/support/mock.js"

const chunk = (bytes) => Buffer.concat([`${bytes.length.toString(16)}\r\n`, bytes, "\r\n"].map((it) => Buffer.from(it)))
const head = (more = "") => `HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n${more}\r\n`
const flushed = (body) => gzipSync(body, { finishFlush: constants.Z_SYNC_FLUSH })
const GZIP = "content-encoding: gzip\r\n"

const dataOf = (event) => (event._tag === "Data" ? text(event.data) : "")

const READERS = {
  stream: (exchange, add) =>
    Effect.flatMap(exchange.response, (response) => Stream.runForEach(response.stream, (bytes) => add(text(bytes)))),
  events: (exchange, add) => Stream.runForEach(exchange.events, (event) => add(dataOf(event))),
  next: (exchange, add) => Effect.forever(Effect.flatMap(exchange.next, (event) => add(dataOf(event)))),
  replyTo: (_, add, queue) =>
    Effect.forever(
      Effect.flatMap(Queue.take(queue), ({ event }) =>
        event._tag === "Error" ? Effect.fail(event.error) : add(dataOf(event))
      )
    )
}

const FAILURES = [
  ["a lost connection", "", "early", "Lost", (peer) => peer.drop],
  ["a lost connection under gzip", GZIP, flushed("early"), "Lost", (peer) => peer.drop],
  ["corrupt gzip", GZIP, flushed("early"), "Decode", (peer) => peer.send(chunk(Buffer.alloc(9, 0xff)))],
  ["an upload that is too long", "", "early", "RequestBody", (_, exchange) => Effect.flip(exchange.write("12345"))]
]

describe.each(Object.keys(READERS))("%s", (reader) => {
  it.scoped.each(FAILURES)("gives the data that came before %s", ([, coding, body, reason, fail]) =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected({ decompress: true })
      const replyTo = reader === "replyTo" ? yield* Queue.bounded(1) : undefined
      const exchange = yield* connection.start({ method: "PUT", path: "/", headers: { "content-length": 4 }, replyTo })
      yield* readHead(peer)
      yield* peer.send(Buffer.concat([Buffer.from(head(coding)), chunk(body)]))
      yield* fail(peer, exchange)
      yield* settle
      let got = ""
      const error = yield* Effect.flip(READERS[reader](exchange, (more) => Effect.sync(() => (got += more)), replyTo))
      expect([got, error.reason]).toEqual(["early", reason])
    })
  )
})

it.scoped("a compressed body that is far ahead of its reader is decoded to its last byte before the loss shows", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected({ decompress: true })
    const response = yield* begin(connection.get("/"))
    yield* readHead(peer)
    yield* peer.send(Buffer.concat([Buffer.from(head(GZIP)), chunk(flushed(Buffer.alloc(3_000_000)))]))
    yield* peer.drop
    let size = 0
    const counted = Stream.runForEach((yield* response).stream, (bytes) => Effect.sync(() => (size += bytes.length)))
    expect((yield* Effect.flip(counted)).reason).toBe("Lost")
    expect(size).toBe(3_000_000)
  })
)
