/** What a middleware sees, may change, and is kept from getting wrong. */
import { inspect } from "node:util"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Exit, Fiber, Logger, Schedule, Stream } from "effect"
import { CookieJar, Middleware, Progress } from "effect-gun"
import { advance, begin, bodyOf, settle, text } from "../../../test/support/mock.js"
import { served } from "./served.js"

const ENDLESS = { stream: Stream.concat(Stream.make("start"), Stream.never) }
const changing = (changes) => (request, next) => next(request.with(changes))
const twice = (request, next) => Effect.zipRight(bodyOf(next(request)), next(request))
const activeIn = (pool) =>
  Effect.zipRight(
    settle,
    Effect.map(pool.stats, ({ active }) => active)
  )

describe("the two places", () => {
  it.scoped("middleware runs once, outermost first, and attemptMiddleware for each try and redirect", () =>
    Effect.gen(function* () {
      const seen = []
      const note = (name) => (request, next) => {
        seen.push([name, request.url, Object.fromEntries(request.headers)])
        return next(request)
      }
      let tries = 0
      const routes = {
        "/old": () =>
          tries++ === 0 ? { status: 503 } : { status: 307, headers: { location: "/new", "set-cookie": "a=1" } },
        "/new": "done"
      }
      const { pool, server } = yield* served(routes, {
        baseUrl: "http://ada:pw@a.test",
        headers: { "x-default": "d" },
        cookies: yield* CookieJar.make,
        decompress: true,
        maxRedirects: 1,
        retryRequests: Schedule.recurs(1),
        middleware: [note("one"), note("two")],
        attemptMiddleware: [note("try")]
      })
      expect(yield* bodyOf(pool.put("/old", { json: 1, query: { q: "a b" }, headers: { "x-own": "o" } }))).toBe("done")

      const own = { "x-own": "o", "content-type": "application/json" }
      expect(seen.slice(0, 2)).toEqual(["one", "two"].map((name) => [name, "http://ada:pw@a.test/old?q=a%20b", own]))
      const wire = (yield* server.requests).map(({ path, headers }) => {
        const { host, "content-length": _, ...rest } = Object.fromEntries(headers)
        return ["try", `http://${host}${path}`, rest]
      })
      expect(seen.slice(2)).toEqual(wire)
      expect(wire[2][2]).toMatchObject({ ...own, cookie: "a=1", "x-default": "d", authorization: "Basic YWRhOnB3" })
    })
  )

  it.scoped.each(["middleware", "attemptMiddleware"])("start is refused beside %s", (place) =>
    Effect.gen(function* () {
      const { pool, server } = yield* served({ "/": "" }, { [place]: [changing({})] })
      const error = yield* Effect.flip(pool.start({ method: "GET", url: "/" }))
      expect(error).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
      expect(error.message).toMatch(/start cannot be used on a pool with middleware/)
      expect(yield* server.attempts).toEqual([])
    })
  )

  it.scoped("a list that holds anything but functions is refused", () =>
    Effect.map(Effect.flip(served({}, { middleware: [{}] })), (error) =>
      expect(error.message).toBe("the option middleware must be a list of functions")
    )
  )
})

describe.each(["middleware", "attemptMiddleware"])("in %s", (place) => {
  const using = (middleware, routes, options?, serverOptions?) =>
    served(routes, { ...options, [place]: [middleware] }, serverOptions)

  it.scoped("with changes the method, the URL, the headers and the body", () =>
    Effect.gen(function* () {
      const changes = { method: "put", url: "/b", headers: { "X-A": "new", "x-gone": undefined }, body: "longer" }
      const { pool, server } = yield* using(changing(changes), { "PUT /b": "" }, { headers: { "x-gone": "default" } })
      yield* pool.post("/a", { json: 1, headers: { "x-a": "old", "x-b": "kept", "content-length": 1 } })
      const [request] = yield* server.requests
      expect(request.text).toBe("longer")
      expect(request.headers.get("x-gone")).toBeUndefined()
      expect(Object.fromEntries(request.headers)).toMatchObject({
        host: "a.test",
        "x-a": "new",
        "x-b": "kept",
        "content-type": "application/json",
        "content-length": "6"
      })
    })
  )

  it.scoped.each([
    [{ url: "ftp://a.test/" }, /must start with http/],
    [{ url: "/a\r\nb" }, /CR, LF or NUL/],
    [{ url: "/../admin" }, /".." segment/],
    [{ url: 5 }, /must start with http/],
    [{ method: "G T" }, /not an HTTP token/],
    [{ headers: { "x-a": "a\r\nb" } }, /control character/],
    [{ body: Object.create(null) }, /a body must be/],
    [{ query: { a: 1 } }, /and not query/]
  ])("the change %j is refused unsent", ([changes, message]) =>
    Effect.gen(function* () {
      const { pool, server } = yield* using(changing(changes), () => "")
      const error = yield* Effect.flip(pool.post("/"))
      expect(error).toMatchObject({ reason: "InvalidRequest", unprocessed: true, method: "POST" })
      expect(error.message).toMatch(message)
      expect(yield* server.attempts).toEqual([])
    })
  )

  it.scoped("a request that is not valid is not shown, and next takes no imitation of one", () =>
    Effect.gen(function* () {
      let runs = 0
      const { pool } = yield* using((request, next) => next({ ...request, runs: runs++ }), {})
      expect((yield* Effect.flip(pool.get("/", { headers: { a: "a\nb" } }))).reason).toBe("InvalidRequest")
      expect(runs).toBe(0)
      expect((yield* Effect.flip(pool.get("/"))).message).toMatch(/request.with/)
    })
  )

  it.scoped.each([undefined, "http://a.test"])("default credentials stay behind, with the baseUrl %s", (baseUrl) =>
    Effect.gen(function* () {
      const move = (request, next) =>
        next(request.url.endsWith("/away") ? request.with({ url: "http://b.test/" }) : request)
      const options = {
        baseUrl,
        headers: { authorization: "secret", "accept-language": "1" },
        cookies: yield* CookieJar.make
      }
      const { pool, sent } = yield* using(move, () => ({ headers: { "set-cookie": "s=1" } }), options)
      for (const path of ["/", "/", "/away"]) yield* pool.get(`http://a.test${path}`)
      expect(yield* sent("authorization")).toEqual(["secret", "secret", undefined])
      expect(yield* sent("cookie")).toEqual([undefined, "s=1", undefined])
      expect(yield* sent("accept-language")).toEqual(["1", "1", "1"])
    })
  )

  it.scoped("a printed request shows no credential", () =>
    Effect.gen(function* () {
      let shown = ""
      const print = (request, next) => {
        shown = inspect([request, request.body], { depth: 9 }) + JSON.stringify([request, request.body])
        return next(request)
      }
      const { pool } = yield* using(print, () => "")
      yield* pool.post("http://u:hunter2@a.test/p?key=hunter2", {
        body: "hunter2",
        headers: { authorization: "hunter2" }
      })
      expect(shown).toContain("http://a.test/p")
      expect(shown).not.toContain("hunter2")
    })
  )

  const form = new FormData()
  form.append("name", "Ada")
  it.scopedLive.each([
    ["text", "é", 2],
    ["an ArrayBuffer", new ArrayBuffer(3), 3],
    ["a FormData", form, undefined],
    ["a large Blob", new Blob([new Uint8Array(2 ** 20 + 1)]), 2 ** 20 + 1],
    ["a body with progress", Progress.upload("four", () => Effect.void), 4]
  ])("%s can be read, and then sent twice", ([, body, size]) =>
    Effect.gen(function* () {
      let read = {}
      const reading = (request, next) =>
        Effect.flatMap(request.body.bytes, (bytes) => {
          read = { bytes, size: request.body.size, repeatable: request.body.repeatable }
          return twice(request, next)
        })
      const { pool, server } = yield* using(reading, () => "")
      yield* pool.post("/", { body })
      expect(read).toMatchObject({ size: size ?? read.bytes.length, repeatable: true })
      expect((yield* server.requests).map((request) => Buffer.compare(request.body, read.bytes))).toEqual([0, 0])
    })
  )

  it.scoped.each([
    ["is read", (request) => request.body.bytes, 0],
    ["is sent twice", twice, 1],
    ["is sent twice at once", (request, next) => Effect.all([next(request), next(request)], { concurrency: 2 }), 0]
  ])("a Stream that %s fails clearly", ([, middleware, sends]) =>
    Effect.gen(function* () {
      const { pool, server } = yield* using(middleware, () => "")
      const error = yield* Effect.flip(pool.post("/", { body: Stream.make("a", "b") }))
      expect(error.reason).toBe("RequestBody")
      expect(error.message).toMatch(/only once/)
      if (sends > 0) expect(error.unprocessed).toBe(false)
      expect((yield* server.requests).map((request) => request.text)).toEqual(Array(sends).fill("ab"))
    })
  )

  it.scoped("a Stream that was never begun can be sent by a second next", () =>
    Effect.gen(function* () {
      let dials = 0
      const again = (request, next) => Effect.retry(next(request), { times: 1 })
      const { pool } = yield* using(
        again,
        (request) => request.text,
        {},
        { onConnect: () => (dials++ ? "accept" : "refuse") }
      )
      expect(yield* bodyOf(pool.post("/", { body: Stream.make("a", "b") }))).toBe("ab")
    })
  )

  it.scoped.each([
    ["no earlier next", (_request, _next, away) => away, true],
    ["an unprocessed one", (_request, _next, away) => Effect.zipRight(Effect.ignore(away), away), true],
    ["an answer", (request, next, away) => Effect.zipRight(next(request), away), false],
    [
      "one that was interrupted",
      (request, next, away) =>
        Effect.zipRight(Effect.ignore(Effect.timeout(next(request.with({ url: "/slow" })), 100)), away),
      false
    ],
    [
      "a later answer",
      (request, next, away) => Effect.catchAll(away, (error) => Effect.zipRight(next(request), Effect.fail(error))),
      false
    ]
  ])("unprocessed is true to its word after %s", ([, run, unprocessed]) =>
    Effect.gen(function* () {
      const middleware = (request, next) => run(request, next, next(request.with({ url: "http://a.test:81/" })))
      const onConnect = ({ address }) => (address.port === 81 ? "refuse" : "accept")
      const { pool } = yield* using(middleware, { "/": "", "/slow": { delay: 1000 } }, {}, { onConnect })
      const failure = yield* begin(Effect.flip(pool.post("/")))
      yield* advance(100)
      expect(yield* failure).toMatchObject({ reason: "Refused", unprocessed })
    })
  )

  it.scoped.each([
    ["answers otherwise", () => Effect.succeed(Middleware.respond())],
    ["gives a later response", (request, next) => next(request.with({ url: "/short" }))],
    ["fails", () => Effect.fail("no")],
    ["dies", () => Effect.die("no")],
    [
      "throws",
      () => {
        throw new Error("no")
      }
    ],
    ["is interrupted", () => Effect.never]
  ])("a response is released when the middleware %s", ([, then]) =>
    Effect.gen(function* () {
      let held = 0
      const middleware = (request, next) =>
        Effect.flatMap(next(request), () => {
          held++
          return then(request, next)
        })
      const { pool } = yield* using(middleware, { "/": ENDLESS, "/short": "" })
      const fiber = yield* Effect.fork(pool.get("/"))
      yield* advance(1)
      yield* Fiber.interrupt(fiber)
      expect([held, yield* activeIn(pool)]).toEqual([1, 0])
    })
  )

  it.scoped("a fiber that it leaves behind may read its response, which is otherwise released", () =>
    Effect.gen(function* () {
      const read = []
      const shadow = (request, next) =>
        Effect.gen(function* () {
          yield* Effect.forkDaemon(next(request.with({ url: "/endless" })))
          yield* Effect.forkDaemon(Effect.map(bodyOf(next(request.with({ url: "/late" }))), (body) => read.push(body)))
          return Middleware.respond()
        })
      const late = { delay: 10, stream: Stream.fromEffect(Effect.delay(Effect.succeed("late"), 10)) }
      const { pool } = yield* using(shadow, { "/endless": { ...ENDLESS, delay: 10 }, "/late": late })
      yield* pool.get("/")
      for (let step = 0; step < 3; step++) yield* advance(10)
      expect([read, yield* activeIn(pool)]).toEqual([["late"], 0])
    })
  )

  it.scoped("its error reaches the caller as it is, and is not retried", () =>
    Effect.gen(function* () {
      const error = { _tag: "Denied", runs: 0 }
      const deny = () => Effect.failSync(() => Object.assign(error, { runs: error.runs + 1 }))
      const { pool } = yield* using(
        deny,
        {},
        { retryRequests: Schedule.recurs(2), maxRedirects: 2, failOnStatus: true }
      )
      expect(yield* Effect.flip(pool.get("/"))).toBe(error)
      expect(error.runs).toBe(1)
    })
  )

  it.scoped("it has the caller's fiber, span, annotations and services, and else the pool's services", () =>
    Effect.gen(function* () {
      const [Vault, Tenant] = ["Vault", "Tenant"].map((name) => Context.GenericTag(name))
      const seen = []
      const lines = []
      const look = (request, next) =>
        Effect.gen(function* () {
          const span = yield* Effect.exit(Effect.currentSpan)
          seen.push([
            yield* Vault,
            yield* Tenant,
            Exit.isSuccess(span) ? span.value.name : undefined,
            yield* Effect.fiberId
          ])
          yield* Effect.log("sending")
          return yield* next(request)
        })
      const { pool } = yield* using(look, () => "").pipe(
        Effect.provideService(Vault, "vault"),
        Effect.provideService(Tenant, "default"),
        Effect.annotateLogs("phase", "start-up"),
        Effect.withSpan("start-up")
      )
      const logger = Logger.replace(
        Logger.defaultLogger,
        Logger.map(Logger.logfmtLogger, (line) => lines.push(line))
      )
      const asAda = pool
        .get("/")
        .pipe(Effect.provideService(Tenant, "ada"), Effect.annotateLogs("user", "ada"), Effect.withSpan("checkout"))
      yield* Effect.provide(Effect.zipRight(asAda, pool.get("/")), logger)
      const fiber = yield* Effect.fiberId
      expect(seen).toEqual([
        ["vault", "ada", "checkout", fiber],
        ["vault", "default", undefined, fiber]
      ])
      expect(lines.map((line) => line.match(/user=ada|phase=/g))).toEqual([["user=ada"], null])
      expect(Exit.isSuccess(yield* Effect.exit(Vault))).toBe(false)
    })
  )

  it.scoped("a shutdown lets it finish, and does not run it for a later request", () =>
    Effect.gen(function* () {
      let runs = 0
      const { pool } = yield* using((request, next) => Effect.delay(next(request), 100 + runs++), { "/": "done" })
      const response = yield* begin(pool.get("/"))
      const closed = yield* begin(pool.shutdown)
      expect(yield* Effect.flip(pool.get("/"))).toMatchObject({ reason: "Closed", unprocessed: true })
      yield* advance(100)
      expect(text(yield* (yield* response).bytes)).toBe("done")
      yield* closed
      expect(runs).toBe(1)
    })
  )
})
