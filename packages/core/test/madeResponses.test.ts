/** `Middleware.respond`, with every reader and every other step. */
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Stream } from "effect"
import { CookieJar, Middleware, Sse } from "effect-gun"
import { advance, begin, bodyOf, settle, text } from "../../../test/support/mock.js"
import { served } from "./served.js"

const answering = (response, options?) => served({}, { middleware: [() => Effect.succeed(response)], ...options })
const collect = (stream) => Effect.map(Stream.runCollect(stream), (items) => [...items])
const joined = (stream) => Effect.map(collect(stream), (pieces) => text(Buffer.concat(pieces)))
const activeIn = (pool) =>
  Effect.zipRight(
    settle,
    Effect.map(pool.stats, ({ active }) => active)
  )

const around = (change) => (request, next) =>
  Effect.map(next(request), (old) =>
    Middleware.respond({ status: old.status, headers: old.headers, body: change(old) })
  )
const shouted = around((old) => Stream.map(old.stream, (bytes) => `${text(bytes).toUpperCase()}!`))

describe.each([
  ["text", (body) => body],
  ["bytes", (body) => Buffer.from(body)],
  ["a Stream", (body) => Stream.rechunk(Stream.fromIterable(body), 1)]
])("a body of %s", (_, bodyFrom) => {
  it.scoped("works with every reader, and one value answers many requests", () =>
    Effect.gen(function* () {
      const { pool } = yield* answering(
        Middleware.respond({ status: 201, headers: { "X-A": 1 }, body: bodyFrom('["é"]\n') })
      )
      const read = (reader) => Effect.flatMap(pool.get("/a?b=1"), reader)
      const response = yield* pool.get("/a?b=1")
      expect([response.status, response.ok, response.url, response.headers.get("x-a")]).toEqual([
        201,
        true,
        "http://a.test/a?b=1",
        "1"
      ])
      expect([yield* response.text, yield* response.json, text(yield* response.bytes)]).toEqual([
        '["é"]\n',
        ["é"],
        '["é"]\n'
      ])
      expect(yield* read(({ stream }) => joined(stream))).toBe('["é"]\n')
      expect(yield* read(({ lines }) => collect(lines))).toEqual(['["é"]'])
      expect(yield* read(({ ndjson }) => collect(ndjson))).toEqual([["é"]])
      expect([...(yield* read(({ trailers }) => trailers))]).toEqual([])
      const pieces = []
      yield* read(({ forEach }) => forEach((piece) => Effect.sync(() => pieces.push(piece))))
      expect(text(Buffer.concat(pieces))).toBe('["é"]\n')
    })
  )

  it.scoped("gives server-sent events", () =>
    Effect.gen(function* () {
      const headers = { "content-type": "text/event-stream" }
      const { pool } = yield* answering(Middleware.respond({ headers, body: bodyFrom("data: a\n\ndata: b\n\n") }))
      expect((yield* collect(Sse.events(yield* pool.get("/")))).map(({ data }) => data)).toEqual(["a", "b"])
    })
  )

  it.scoped("fails failOnStatus with its body, and keeps to maxBodySize", () =>
    Effect.gen(function* () {
      const { pool } = yield* answering(Middleware.respond({ status: 403, body: bodyFrom("denied") }))
      const error = yield* Effect.flip(pool.get("/x", { failOnStatus: true }))
      expect([error.reason, error.status, error.body]).toEqual(["Rejected", 403, "denied"])
      expect(error.message).toBe("a.test:80: the server answered with status 403 [GET /x]")
      expect((yield* Effect.flip(bodyOf(pool.get("/", { maxBodySize: 5 })))).reason).toBe("Limit")
    })
  )

  it.scoped("from attemptMiddleware is retried and followed, and sets cookies", () =>
    Effect.gen(function* () {
      const answers = [
        { status: 503, body: bodyFrom("busy") },
        { status: 302, headers: { location: "/next", "set-cookie": "a=1" }, body: bodyFrom("moved") }
      ]
      const fake = (request, next) =>
        answers.length > 0 ? Effect.succeed(Middleware.respond(answers.shift())) : next(request)
      const options = {
        attemptMiddleware: [fake],
        retryRequests: Schedule.recurs(1),
        maxRedirects: 1,
        cookies: yield* CookieJar.make
      }
      const { pool } = yield* served({ "/next": ({ headers }) => headers.get("cookie") }, options)
      expect(yield* bodyOf(pool.get("/"))).toBe("a=1")
    })
  )
})

it.scoped.each([
  [Middleware.respond({ status: 42 }), /status must be/],
  [Middleware.respond({ headers: { a: "a\nb" } }), /control character/],
  [Middleware.respond({ body: { a: 1 } }), /body must be/],
  [Middleware.respond({ json: 1 }), /and not json/],
  [undefined, /must give a response/]
])("an answer that is not valid fails its request (%#)", ([response, message]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip((yield* answering(response)).pool.get("/"))
    expect(error).toMatchObject({ reason: "Malformed", path: "/" })
    expect(error.message).toMatch(message)
  })
)

it.scoped("a Stream's failure follows its bytes, and a silent one times out", () =>
  Effect.gen(function* () {
    const failing = yield* answering(Middleware.respond({ body: Stream.concat(Stream.make("a"), Stream.fail("mine")) }))
    const [first, last] = yield* collect(Stream.either((yield* failing.pool.get("/")).stream))
    expect([text(first.right), last.left.reason, last.left.cause]).toEqual(["a", "Decode", "mine"])

    const silent = yield* answering(Middleware.respond({ body: Stream.never }))
    const failure = yield* begin(Effect.flip(bodyOf(silent.pool.get("/"))))
    yield* advance("300 seconds")
    expect(yield* failure).toMatchObject({ _tag: "TimeoutError", reason: "Body" })
  })
)

it.scoped("a Stream runs no faster than it is read, and stops when its reader leaves", () =>
  Effect.gen(function* () {
    let made = 0
    let stopped = false
    const pieces = Stream.repeatEffect(Effect.sync(() => new Uint8Array(2 ** 16).fill(made++)))
    const body = Stream.ensuring(
      pieces,
      Effect.sync(() => (stopped = true))
    )
    const response = yield* (yield* answering(Middleware.respond({ body }))).pool.get("/")
    expect(made).toBe(0)
    yield* Effect.flip(response.forEach(() => Effect.zipRight(settle, Effect.fail("enough"))))
    yield* settle
    expect([made <= 3, stopped]).toEqual([true, true])
  })
)

describe("around the old response's Stream", () => {
  it.scoped("it keeps the URL and the trailers, drops the length, and is decoded once", () =>
    Effect.gen(function* () {
      const routes = {
        "/": { status: 302, headers: { location: "/coded" } },
        "/coded": { body: gzipSync("hi"), headers: { "content-encoding": "gzip" } },
        "/trailed": { body: "hi", trailers: { sum: "1" } }
      }
      const { pool } = yield* served(routes, { middleware: [shouted], decompress: true, maxRedirects: 1 })
      const response = yield* pool.get("/")
      expect([response.url, response.headers.get("content-length"), yield* response.text]).toEqual([
        "http://a.test/coded",
        undefined,
        "HI!"
      ])
      expect((yield* (yield* pool.get("/trailed")).trailers).get("sum")).toBe("1")
    })
  )

  it.scoped("the old one is still there for a Stream that takes it late", () =>
    Effect.gen(function* () {
      const late = around((old) => Stream.suspend(() => old.stream))
      const { pool } = yield* served({ "/": "kept" }, { middleware: [late, late] })
      const response = yield* pool.get("/")
      yield* advance(10)
      expect(yield* response.text).toBe("kept")
    })
  )

  it.scoped.each([
    ["cancelled unread", (response) => response.cancel],
    ["left early", (response) => Stream.runHead(response.stream)]
  ])("the old one is released when the new one is %s", ([, leave]) =>
    Effect.gen(function* () {
      const endless = { stream: Stream.concat(Stream.make("a"), Stream.never) }
      const { pool } = yield* served({ "/": endless }, { middleware: [shouted, shouted] })
      const response = yield* pool.get("/")
      expect(yield* activeIn(pool)).toBe(1)
      yield* leave(response)
      expect(yield* activeIn(pool)).toBe(0)
    })
  )

  it.scoped("the old one's failure is the reader's, as it is", () =>
    Effect.gen(function* () {
      const stalls = { stream: Stream.concat(Stream.make("a"), Stream.never) }
      const { pool } = yield* served({ "/": stalls }, { middleware: [shouted], streamTimeout: 100 })
      const failure = yield* begin(Effect.flip(bodyOf(pool.get("/"))))
      yield* advance(100)
      expect((yield* failure).message).toMatch(/streamTimeout/)
    })
  )
})

it.scoped("a spread copy of a response, which has no readers, is refused", () =>
  Effect.gen(function* () {
    const copying = (request, next) => Effect.map(next(request), (response) => ({ ...response, status: 201 }))
    const { pool } = yield* served({ "/": "hi" }, { middleware: [copying] })
    const error = yield* Effect.flip(pool.get("/"))
    expect(error).toMatchObject({ reason: "Malformed", unprocessed: false })
    expect(error.message).toMatch(/Middleware\.respond/)
  })
)

it.scoped("a body that had all arrived has finished, though it was cancelled afterwards", () =>
  Effect.gen(function* () {
    const { pool } = yield* served({ "/": "hi" })
    const response = yield* pool.get("/")
    yield* settle
    yield* response.cancel
    expect(yield* Effect.isSuccess(Middleware.finished(response))).toBe(true)
  })
)
