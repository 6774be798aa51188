/** `forEach`, `lines` and `ndjson`, and `Sse.forEach`. */
import { FetchHttpClient, HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { advance, begin, connected, readHead, settle, text } from "../../../test/support/mock.js"
import { poolOf, recording } from "./echo.js"

/** A response whose body the test sends, and which ends with its socket. */
const answered = (options?, type = "text/event-stream") =>
  Effect.gen(function* () {
    const opened = yield* connected(options)
    const response = yield* begin(opened.connection.get("/feed?key=1"))
    yield* readHead(opened.peer)
    yield* opened.peer.send(`HTTP/1.1 200 OK\r\ncontent-type: ${type}\r\n\r\n`)
    return { ...opened, response: yield* response }
  })

/** What a Stream gives, and then its error if it has one. */
const outcomeOf = (stream) => {
  const items = []
  const run = Stream.runForEach(stream, (item) => Effect.sync(() => items.push(item)))
  return Effect.match(run, { onSuccess: () => items, onFailure: (error) => [...items, error] })
}

const readAs = (reader, body, { split = 1000, options = {}, type = "text/plain", ending = "end" } = {}) =>
  Effect.gen(function* () {
    const { response, peer } = yield* answered(options, type)
    const outcome = yield* begin(outcomeOf(response[reader]))
    for (let at = 0; at < body.length; at += split)
      yield* Effect.zipRight(peer.send(body.subarray(at, at + split)), settle)
    yield* peer[ending]
    return yield* outcome
  })

describe("lines and ndjson", () => {
  it.scoped.each([1, 2, 3, 100])("take a BOM, CRLF, blank lines and no last newline, in pieces of %i", (split) =>
    Effect.gen(function* () {
      const body = Buffer.from('\ufeff"é"\r\n\n \nnull')
      expect(yield* readAs("lines", body, { split })).toEqual(['"é"', "", " ", "null"])
      expect(yield* readAs("ndjson", body, { split })).toEqual(["é", null])
    })
  )

  it.scoped("a bad line is named by its number, after the good ones, and is not quoted", () =>
    Effect.gen(function* () {
      const [first, error, ...rest] = yield* readAs("ndjson", Buffer.from("1\n\nsecret\n2\n"))
      expect([first, rest, error.reason, error.path]).toEqual([1, [], "Decode", "/feed"])
      expect(error.message).toContain("line 3 ")
      expect(error.message + error.cause.message).not.toMatch(/secret|key/)
    })
  )

  it.scoped("a long line fails as Limit", () =>
    Effect.gen(function* () {
      const outcome = yield* readAs("lines", Buffer.from("1234\n123456"), { options: { maxBodySize: 4 } })
      expect(outcome).toMatchObject(["1234", { reason: "Limit", message: expect.stringContaining("line 2 ") }])
    })
  )

  it.scoped("a line that a loss cut short is not delivered", () =>
    Effect.map(readAs("ndjson", Buffer.from("1\n23"), { ending: "drop" }), (outcome) =>
      expect(outcome).toMatchObject([1, { _tag: "DownError" }])
    )
  )

  it.scoped("lines are in the body's charset", () =>
    Effect.map(readAs("lines", Buffer.from("é\n", "latin1"), { type: "text/csv; charset=latin1" }), (outcome) =>
      expect(outcome).toEqual(["é"])
    )
  )
})

describe.each([
  ["response.forEach", (response, f) => response.forEach((bytes) => f(text(bytes).slice(5, -2)))],
  ["Sse.forEach", (response, f) => Sse.forEach(response, (event) => f(event.data))]
])("%s", (_, forEach) => {
  it.scoped("runs in order, one at a time, and ends with the body", () =>
    Effect.gen(function* () {
      const { response, peer } = yield* answered()
      const seen = []
      const done = yield* begin(
        forEach(response, (item) =>
          Effect.zipRight(
            Effect.sync(() => seen.push(item)),
            Effect.sleep(10)
          )
        )
      )
      for (const item of "ab") yield* Effect.zipRight(peer.send(`data:${item}\n\n`), settle)
      yield* peer.end
      expect(seen).toEqual(["a"])
      yield* advance(10)
      yield* advance(10)
      yield* done
      expect(seen).toEqual(["a", "b"])
    })
  )

  it.scoped("makes the server wait, and cancels the exchange when it is interrupted", () =>
    Effect.gen(function* () {
      const { response, peer } = yield* answered()
      const reader = yield* Effect.fork(forEach(response, () => Effect.never))
      let sent = 0
      yield* Effect.fork(
        Effect.repeatN(
          Effect.map(peer.send(`data:${"x".repeat(65_536)}\n\n`), () => sent++),
          100
        )
      )
      yield* settle
      expect(sent).toBeLessThan(20)
      yield* Fiber.interrupt(reader)
      yield* peer.closed
    })
  )

  it.scoped("fails as its function does, and cancels the exchange", () =>
    Effect.gen(function* () {
      const { response, peer } = yield* answered()
      yield* peer.send("data:a\n\n")
      expect(yield* Effect.flip(forEach(response, Effect.fail))).toBe("a")
      yield* peer.closed
    })
  )

  it.scoped("has the Stream's timeout", () =>
    Effect.gen(function* () {
      const { response } = yield* answered({ streamTimeout: "1 minute" })
      const error = yield* begin(Effect.flip(forEach(response, Effect.succeed)))
      yield* advance("1 minute")
      expect(yield* error).toMatchObject({ _tag: "TimeoutError", reason: "Body", method: "GET", path: "/feed" })
    })
  )
})

it.scopedLive("Sse.forEach and ndjson read a real server, through a pool and through any HttpClient", () =>
  Effect.gen(function* () {
    const { url } = yield* recording((request, response) =>
      response.writeHead(200, { "content-type": "text/event-stream" }).end(request.url === "/" ? "data:a\n\n" : "1\n2")
    )
    const seen = []
    const read = Effect.flatMap((response) => Sse.forEach(response, ({ data }) => Effect.sync(() => seen.push(data))))
    const pool = yield* poolOf()
    yield* read(pool.get(url))
    for (const layer of [NodeGun.layerHttpClient(), FetchHttpClient.layer])
      yield* Effect.provide(read(HttpClient.get(url)), layer)
    expect(seen).toEqual(["a", "a", "a"])
    expect(yield* outcomeOf((yield* pool.get(`${url}/lines`)).ndjson)).toEqual([1, 2])
  })
)

it.scoped("Sse.reconnecting ends when its connection is closed for good", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const outcome = yield* begin(outcomeOf(Sse.reconnecting((headers) => connection.get("/", { headers }))))
    yield* readHead(peer)
    yield* connection.close
    yield* advance("1 second")
    expect(yield* outcome).toMatchObject([{ _tag: "ConnectionError", reason: "Closed" }])
  })
)
