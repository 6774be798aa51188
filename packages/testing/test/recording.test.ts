import { brotliCompressSync, gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Schedule, Stream, TestClock } from "effect"
import { HttpCache } from "effect-gun"
import { Recording } from "effect-gun/testing"
import { record, replay } from "./recordingRig.js"
import { seeds, textOf, URL, VERSIONS, withServer } from "./rig.js"

const BINARY = Uint8Array.from({ length: 512 }, (_, at) => at % 256)
const bytesOf = (request) => Effect.flatMap(request, (response) => Effect.map(response.bytes, Buffer.from))
const first = (har) => har.log.entries[0]

describe.each(VERSIONS.flatMap((version) => ["middleware", "attemptMiddleware"].map((at) => ({ ...version, at }))))(
  "over $protocol, in $at",
  ({ alpn, at }) => {
    const where = { at, server: { alpn } }

    it.effect("an app sees the same in a replay as it did", () =>
      Effect.gen(function* () {
        const routes = {
          "/text": { body: "\ufeffgrüß", headers: { "x-id": ["1", "2"] }, trailers: { "grpc-status": "0" } },
          "/latin1": { body: Uint8Array.of(0xc3, 0xa9), headers: { "content-type": "text/plain; charset=latin1" } },
          "/binary": { body: BINARY },
          "/old": { status: 302, headers: { location: "/binary" }, body: "moved" },
          "/none": { status: 204 },
          "POST /echo": ({ body }) => ({ status: 201, body })
        }
        const app = (seen) =>
          function* (pool) {
            const requests = [
              ...["/text?a=[1]|%zz", "/latin1", "/binary", "/old", "/none"].map((path) => pool.get(URL + path)),
              pool.head(`${URL}/binary`),
              ...["one", BINARY, Stream.make("a", "b"), new Blob([BINARY, "x".repeat(100_000)])].map((body) =>
                pool.post(`${URL}/echo`, { body })
              )
            ]
            for (const request of seen.backwards ? requests.reverse() : requests) {
              const { status, headers, bytes, text, trailers } = yield* request
              const facts = [status, headers.get("x-id"), headers.get("content-length"), [...(yield* trailers)]]
              seen.push([...facts, Buffer.from(yield* bytes).toString("hex"), yield* text])
            }
          }
        const [live, again] = [[], Object.assign([], { backwards: true })]
        const har = yield* record(routes, app(live), { ...where, pool: { maxRedirects: 1 } })
        yield* replay(har, app(again), { alpn }, { maxRedirects: 1 })
        expect([...again].reverse()).toEqual(live)
        expect(har.log.entries).toHaveLength(at === "middleware" ? 10 : 11)
      })
    )

    it.effect("a body that nobody reads is recorded whole", () =>
      Effect.map(
        record(
          { "/": "unread" },
          function* (pool) {
            yield* pool.get(URL)
          },
          where
        ),
        (har) => expect(first(har).response.content).toEqual({ size: 6, mimeType: "", text: "unread" })
      )
    )

    it.effect("a stream is not held back, and one that was left is never replayed as whole", () =>
      Effect.gen(function* () {
        const routes = { "/": { stream: Stream.concat(Stream.make("start"), Stream.never) }, "/next": "next" }
        const har = yield* record(
          routes,
          function* (pool) {
            yield* Stream.runHead((yield* pool.get(URL)).stream)
            yield* textOf(pool.get(`${URL}/next`))
          },
          where
        )
        expect(first(har).response.content).toMatchObject({ text: "start", _truncated: true })
        yield* replay(
          har,
          function* (pool) {
            let seen = ""
            const { forEach } = yield* pool.get(URL)
            yield* Effect.flip(forEach((bytes) => Effect.sync(() => (seen += Buffer.from(bytes)))))
            expect(seen).toBe("start")
            expect((yield* Effect.flip(textOf(pool.get(URL)))).unprocessed).toBe(false)
            expect(yield* textOf(pool.get(`${URL}/next`))).toBe("next")
          },
          { alpn }
        )
      })
    )
  }
)

describe.each([
  ["gzip", gzipSync],
  ["br", brotliCompressSync]
])("a body in %s", (coding, compress) => {
  const text = "long ".repeat(200_000)
  const routes = {
    "/": { body: compress(text), headers: { "content-encoding": coding, "content-type": "text/plain" } }
  }
  const get = function* (pool) {
    yield* bytesOf(pool.get(URL))
  }

  it.live.each([true, false])("is stored decoded, and replayed as it was read (decompress: %s)", (decompress) =>
    Effect.gen(function* () {
      const har = yield* record(routes, get, { pool: { decompress } })
      expect(first(har).response.content.text === text).toBe(true)
      yield* replay(har, function* (pool) {
        expect((yield* textOf(pool.get(URL, { decompress: true }))) === text).toBe(true)
        expect(
          (yield* bytesOf(pool.get(URL, { decompress }))).equals(decompress ? Buffer.from(text) : routes["/"].body)
        ).toBe(true)
      })
    })
  )

  it.live("is decoded no further than maxBodySize", () =>
    Effect.map(record(routes, get, { options: { maxBodySize: 5000 } }), (har) => {
      expect(first(har).response.content).toMatchObject({ size: 5000, _truncated: true })
      expect(first(har).response.content._encoded).toBeUndefined()
    })
  )
})

it.effect("bodies over maxBodySize pass whole, and are marked", () =>
  Effect.gen(function* () {
    const har = yield* record(
      ({ body }) => ({ body }),
      function* (pool) {
        expect(yield* textOf(pool.post(URL, { body: "0123456789" }))).toBe("0123456789")
      },
      { options: { maxBodySize: 4 } }
    )
    const mark = { text: "0123", _truncated: true, comment: "the body passed maxBodySize (4 bytes)" }
    expect([first(har).request.postData, first(har).response.content]).toMatchObject([mark, mark])
  })
)

it.effect("har shows an exchange in progress, and times it on the Clock", () =>
  Effect.gen(function* () {
    const rest = yield* Deferred.make()
    const routes = {
      "/": { delay: 300, stream: Stream.concat(Stream.make("a"), Stream.fromEffect(Deferred.await(rest))) }
    }
    const har = yield* record(routes, function* (pool, recording) {
      const text = yield* Effect.fork(textOf(pool.get(URL)))
      yield* TestClock.adjust(100)
      expect(first(yield* recording.har).response).toMatchObject({ status: 0, _error: "no response had come" })
      yield* TestClock.adjust(200)
      yield* TestClock.adjust(50)
      expect(first(yield* recording.har).response.content).toMatchObject({ text: "a", _truncated: true })
      yield* Deferred.succeed(rest, "b")
      yield* Fiber.join(text)
    })
    expect(first(har)).toMatchObject({ time: 350, serverIPAddress: "192.0.2.1", timings: { wait: 300, receive: 50 } })
    expect(first(har).response.content).toEqual({ size: 2, mimeType: "", text: "ab" })
  })
)

it.effect("retries are recorded and replayed in order, and each server starts from the first", () =>
  Effect.gen(function* () {
    const statuses = [503, 200]
    const pool = { retryRequests: Schedule.recurs(2) }
    const get = function* (client) {
      expect((yield* client.get(URL)).status).toBe(200)
    }
    const server = { onConnect: ({ number }) => (number === 1 ? "refuse" : "accept") }
    const har = yield* record(() => ({ status: statuses.shift() }), get, { pool, server })
    expect(har.log.entries.map(({ response }) => response.status)).toEqual([0, 503, 200])
    expect(first(har).response).toMatchObject({ _error: "ConnectionError Refused", _unprocessed: true })
    const routes = Recording.routes(har)
    for (let run = 0; run < 2; run++) {
      yield* withServer(routes, {}, function* (client) {
        const statusOf = Effect.map(client.get(URL), ({ status }) => status)
        expect(yield* Effect.all([statusOf, statusOf, statusOf])).toEqual([503, 200, 200])
      })
    }
  })
)

it.effect.each(VERSIONS)("a request that may have run fails again in its turn, over $protocol", ({ alpn }) =>
  Effect.gen(function* () {
    const answers = [Effect.never, "paid"]
    const har = yield* record(
      () => answers.shift(),
      function* (pool) {
        const lost = yield* Effect.fork(Effect.flip(pool.post(URL, { timeout: "5 seconds" })))
        yield* TestClock.adjust("5 seconds")
        yield* Fiber.join(lost)
        yield* textOf(pool.post(URL))
      }
    )
    yield* replay(
      har,
      function* (pool) {
        expect((yield* Effect.flip(pool.post(URL))).unprocessed).toBe(false)
        expect(yield* textOf(pool.post(URL))).toBe("paid")
      },
      { alpn }
    )
  })
)

it.effect.each([
  ["middleware", ["kept", "kept"]],
  ["attemptMiddleware", ["kept"]]
])("beside a cache, %s records %j", ([at, texts]) =>
  Effect.gen(function* () {
    const routes = { "/": { body: "kept", headers: { "cache-control": "max-age=60" } } }
    const har = yield* record(
      routes,
      function* (pool) {
        for (let n = 0; n < 2; n++) expect(yield* textOf(pool.get(URL))).toBe("kept")
      },
      { at, pool: { cache: yield* HttpCache.make() } }
    )
    expect(har.log.entries.map(({ response }) => response.content)).toEqual(
      texts.map((text) => ({ size: 4, mimeType: "", text }))
    )
  })
)

it.effect("a Stream that has been sent and recorded is not sent again", () =>
  record(
    { "/": { status: 503 } },
    function* (pool) {
      expect((yield* pool.put(URL, { body: Stream.make("once") })).status).toBe(503)
    },
    { pool: { retryRequests: Schedule.recurs(2) } }
  ).pipe(Effect.map(({ log }) => expect(log.entries.map(({ request }) => request.postData.text)).toEqual(["once"])))
)

it.effect.each(seeds(10))("a replay meets faults, with seed %i", (seed) =>
  Effect.gen(function* () {
    const get = function* (pool) {
      expect(yield* Effect.retry(textOf(pool.get(URL)), { times: 30 })).toBe("whole")
    }
    const har = yield* record({ "/": "whole" }, get)
    yield* replay(har, get, { faults: { seed, rate: 0.6, kinds: ["drop", "split", "refuse", "goaway"] } })
  })
)

it.effect.each([{ redact: "name" }, { redactValues: [""] }, { maxBodySize: -1 }, { limit: 1 }])(
  "the options %j are refused",
  (options) =>
    Effect.map(Effect.flip(Recording.make(options)), (error) =>
      expect(error).toMatchObject({
        reason: "InvalidOptions",
        message: expect.stringContaining(Object.keys(options)[0])
      })
    )
)

it.effect("a body that a browser cut at 1 MiB is not replayed as whole, though it has fewer characters", () => {
  const content = { size: 3_000_000, text: "€".repeat(349_525) }
  const entries = [{ request: { method: "GET", url: URL }, response: { status: 200, content } }]
  return replay({ log: { entries } }, function* (pool) {
    expect((yield* Effect.flip(textOf(pool.get(URL)))).reason).toBe("Lost")
  })
})
