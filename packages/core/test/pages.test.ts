/** `pool.pages` follows links, one page for each pull. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Redacted, Stream } from "effect"
import { Middleware, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { advance, begin, settle } from "../../../test/support/mock.js"
import { h2cServer, httpServer } from "../../../test/support/servers.js"
import { served } from "./served.js"

const linking = (to, body = "") => ({ headers: { link: `<${to}>; rel="next"` }, body })
const all = (stream) => Effect.map(Stream.runCollect(stream), (items) => [...items])
const urlsOf = (pages) => all(Stream.map(pages, (page) => page.url))
const pathsOf = (server) => Effect.map(server.requests, (requests) => requests.map(({ path }) => path))

/** A `next` that gives these links, and then none. */
const inTurn =
  (...links) =>
  () =>
    Effect.sync(() => links.shift())

describe("links", () => {
  it.scoped("each is resolved against its own page, after redirects, and the query is not added again", () =>
    Effect.gen(function* () {
      const routes = {
        "/v1/a?n=1": linking("/v1/b?n=1&page=2#top"),
        "/v1/b": { status: 302, headers: { location: "/moved/c" } },
        "/moved/c": linking("d"),
        "/moved/d": "last"
      }
      const { pool, server } = yield* served(routes, { baseUrl: "http://a.test/v1" })
      const pages = pool.pages("/a", { query: { n: 1 } })
      expect(yield* urlsOf(pages)).toEqual(["/v1/a?n=1", "/moved/c", "/moved/d"].map((path) => `http://a.test${path}`))
      expect((yield* pathsOf(server))[1]).toBe("/v1/b?n=1&page=2")
      expect(yield* urlsOf(pages)).toHaveLength(3)
    })
  )

  it.scoped.each([
    ['</s.css>; rel=preload; crossorigin, </2>; rel="next"'],
    ['</0>; rel="prev" , </2> ; REL = "last NEXT"'],
    ['</0>; title="a, </9>; rel=next"; rel=prev,</2>;rel=next'],
    ['</9>; rel=next; anchor="/other", </2>; rel=next'],
    ["</9>; rel=next-archive", "</2>; rel=next"]
  ])("%s leads to the next page", (link) =>
    Effect.gen(function* () {
      const { pool } = yield* served({ "/1": { headers: { link } }, "/2": "" })
      expect(yield* urlsOf(pool.pages("/1"))).toEqual(["http://a.test/1", "http://a.test/2"])
    })
  )

  it.scoped.each([
    [{ "/2": linking("/1#again") }, "Redirect", "leads back"],
    [{ "/2": linking("") }, "Redirect", "leads back"],
    [{ "/2": linking("/3"), "/3": { status: 302, headers: { location: "/1" } } }, "Redirect", "leads back"],
    [{ "/2": linking("file:///etc/passwd") }, "Redirect", "not an HTTP URL"],
    [{ "/2": { headers: { link: '/3; rel="next"' } } }, "Redirect", "cannot be read"],
    [{ "/2": { headers: { link: "</3>; rel='next'" } } }, "Redirect", "cannot be read"],
    [{ "/2": { headers: { link: "</1>; rel=prev </3>; rel=next" } } }, "Redirect", "cannot be read"],
    [{ "/2": { headers: { link: '</1>; title=5"; rel=prev, </3>; rel=next' } } }, "Redirect", "cannot be read"],
    [{ "/2": linking("/3"), "/3": { status: 500, body: "why" } }, "Rejected", "status 500"]
  ])("a listing that cannot be finished fails after the pages that came (%#)", ([routes, reason, words]) =>
    Effect.gen(function* () {
      const { pool } = yield* served({ "/1": linking("/2"), ...routes })
      let count = 0
      const error = yield* Effect.flip(Stream.runForEach(pool.pages("/1"), () => Effect.sync(() => count++)))
      expect([count, error.reason, error.message]).toEqual([2, reason, expect.stringContaining(words)])
    })
  )

  it.scoped.each([
    '</next>; rel=prev; title="a; rel=next "',
    "</9>; rel=next-archive; title=next",
    '</9>; rel="http://a.test/next"',
    '</9>; rel=next; anchor="/other"'
  ])("%s ends the listing", (link) =>
    Effect.gen(function* () {
      const { pool } = yield* served({ "/1": { headers: { link } } })
      expect(yield* urlsOf(pool.pages("/1"))).toEqual(["http://a.test/1"])
    })
  )

  it.scoped.each(["middleware", "attemptMiddleware"])("a cursor keeps nothing that a %s added", (place) =>
    Effect.gen(function* () {
      let count = 0
      const signing = Middleware.make((request, next) => next(request.with({ url: `${request.url}&sig=${++count}` })))
      const { pool, server } = yield* served(() => "", { [place]: [signing] })
      const query = new Map([["b", 2]]).entries()
      yield* Stream.runDrain(pool.pages("/o?a=1", { query, next: inTurn("?at=2") }))
      expect(yield* pathsOf(server)).toEqual(["/o?a=1&b=2&sig=1", "/o?at=2&a=1&b=2&sig=2"])
    })
  )

  it.scoped("a cursor keeps the query that the first page was redirected to", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* served({ "/old": { status: 302, headers: { location: "/new?b=1" } }, "/new": "" })
      yield* Stream.runDrain(pool.pages("/old?a=1", { next: inTurn("?at=2") }))
      expect((yield* pathsOf(server))[2]).toBe("/new?at=2&b=1")
    })
  )

  it.scoped("next reads a cursor from a page that is read again, and the first page's filter stays", () =>
    Effect.gen(function* () {
      const cursors = { "": "é 1", "é 1": "2" }
      const routes = ({ path }) => ({ json: { next: cursors[new URL(path, "http://a").searchParams.get("at") ?? ""] } })
      const { pool, server } = yield* served(routes)
      const next = (page) => Effect.map(page.json, (json) => json.next && `?at=${json.next}`)
      const pages = pool.pages("/o", { query: { state: "open" }, next })
      expect(yield* all(Stream.mapEffect(pages, (page) => page.json))).toEqual([{ next: "é 1" }, { next: "2" }, {}])
      expect(yield* pathsOf(server)).toEqual(["/o?state=open", "/o?at=%C3%A9%201&state=open", "/o?at=2&state=open"])
    })
  )

  it.scoped("a failure of next is the user's own, and bad options are refused", () =>
    Effect.gen(function* () {
      const { pool } = yield* served(() => "")
      const failure = (options) => Effect.flip(Stream.runDrain(pool.pages("/", options)))
      expect(yield* failure({ next: () => Effect.fail("mine") })).toBe("mine")
      expect((yield* failure({ next: () => Effect.succeed(2) })).message).toContain("a string or a URL")
      expect((yield* failure({ next: "cursor" })).reason).toBe("InvalidRequest")
      expect((yield* failure({ nxet: () => {} })).reason).toBe("InvalidRequest")
    })
  )
})

describe("secrets", () => {
  const routes = { "/1": linking("/2"), "/2": linking("http://b.test/3"), "/3": linking("http://a.test/4"), "/4": "" }
  const keyed = Middleware.make((request, next) =>
    next(request.with({ url: `${request.url}${request.url.includes("?") ? "&" : "?"}own=1`, headers: { "x-mw": "m" } }))
  )
  const options = { headers: { "x-key": "k" }, middleware: [Middleware.bearer(Effect.succeed("t")), keyed] }

  it.scoped.each(["http://a.test", undefined])("none goes to another origin, or back from it (baseUrl %s)", (baseUrl) =>
    Effect.gen(function* () {
      const { pool, server, sent } = yield* served(routes, { ...options, baseUrl })
      yield* Stream.runDrain(pool.pages("http://a.test/1", { headers: new Map([["x-own", "o"]]).entries() }))
      for (const name of ["x-key", "authorization", "x-mw", "x-own"])
        expect((yield* sent(name)).map(Boolean)).toEqual([true, true, false, false])
      expect(yield* pathsOf(server)).toEqual(["/1?own=1", "/2?own=1", "/3", "/4"])
    })
  )

  it.scoped("a trusted origin gets them", () =>
    Effect.gen(function* () {
      const { pool, sent } = yield* served(routes, { ...options, trustedOrigins: ["http://b.test"] })
      yield* Stream.runDrain(pool.pages("/1"))
      expect(yield* sent("authorization")).toEqual(Array(4).fill("Bearer t"))
    })
  )

  it.scoped("those of baseUrl go with each page under it", () =>
    Effect.gen(function* () {
      const { pool, server, sent } = yield* served(routes, { baseUrl: "http://u:p@a.test/?key=k" })
      yield* Stream.runDrain(pool.pages("/1"))
      expect((yield* sent("authorization")).map(Boolean)).toEqual([true, true, false, false])
      expect(yield* pathsOf(server)).toEqual(["/1?key=k", "/2?key=k", "/3", "/4"])
    })
  )

  it.scoped.each([
    ["a link", "http://b.test/there?own=1"],
    ["a redirect", "/away"]
  ])("a cursor takes no query to the origin that %s led to", ([, link]) =>
    Effect.gen(function* () {
      const away = { status: 302, headers: { location: "http://b.test/there?own=1" } }
      const { pool, server } = yield* served(
        { "/1": "", "/away": away, "/there": "" },
        { baseUrl: "http://a.test/?key=k" }
      )
      yield* Stream.runDrain(pool.pages("/1", { query: { token: Redacted.make("t") }, next: inTurn(link, "?at=3") }))
      expect((yield* pathsOf(server)).at(-1)).toBe("/there?at=3&own=1")
    })
  )

  it.scoped("a Redacted param stays hidden on later pages", () =>
    Effect.gen(function* () {
      const { pool } = yield* served(({ path }) => (path.includes("?") ? { status: 403 } : linking("?page=2")))
      const pages = pool.pages("/bot/:token", { params: { token: Redacted.make("hunter2") } })
      expect((yield* Effect.flip(Stream.runDrain(pages))).path).toBe("/bot/REDACTED")
    })
  )
})

describe("pulling", () => {
  const endless = (left) => {
    let count = 0
    return () => ({
      headers: linking(`/${++count}`).headers,
      stream: Stream.ensuring(Stream.concat(Stream.make("x"), Stream.never), Effect.sync(left))
    })
  }

  it.scoped("a page is asked for only when it is pulled", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* served(({ path }) => linking(`${path}x`))
      const counts = Stream.mapEffect(pool.pages("/"), () => Effect.zipRight(settle, pathsOf(server)))
      expect((yield* all(Stream.take(counts, 3))).map((paths) => paths.length)).toEqual([1, 2, 3])
      expect(yield* pathsOf(server)).toHaveLength(3)
    })
  )

  it.scoped("pages that stall unread are released, the last at once", () =>
    Effect.gen(function* () {
      let left = 0
      const { pool } = yield* served(
        endless(() => left++),
        { maxConnections: 1 }
      )
      const urls = yield* begin(urlsOf(Stream.take(pool.pages("/"), 2)))
      yield* advance(1000)
      expect(yield* urls).toHaveLength(2)
      yield* settle
      expect(left).toBe(2)
    })
  )

  it.scoped("a caller who leaves releases its page", () =>
    Effect.gen(function* () {
      let left = 0
      const { pool } = yield* served(endless(() => left++))
      const fiber = yield* Effect.fork(Stream.runForEach(pool.pages("/"), () => Effect.never))
      yield* Effect.all([settle, Fiber.interrupt(fiber), settle])
      expect(left).toBe(1)
    })
  )

  it.scopedLive.each([
    ["http1", httpServer],
    ["http2", h2cServer]
  ])("large pages can be collected, or read concurrently, on one %s connection", ([protocol, serve]) =>
    Effect.gen(function* () {
      const { url } = yield* serve((request, response) => {
        const n = Number(request.url.slice(1))
        response.writeHead(200, n < 4 ? { link: `</${n + 1}>; rel=next` } : {}).end(String(n).repeat(3e6))
      })
      const pool = yield* Pool.make({ baseUrl: url, maxConnections: 1, protocols: [protocol] })
      const read = (page) => Effect.map(page.text, (text) => `${text[0]} ${text.length}`)
      const expected = [1, 2, 3, 4].map((n) => `${n} 3000000`)
      expect(yield* Effect.forEach(yield* all(pool.pages("/1")), read)).toEqual(expected)
      expect(yield* all(Stream.mapEffect(pool.pages("/1"), read, { concurrency: 4 }))).toEqual(expected)
    }).pipe(Effect.provide(NodeGun.layer))
  )
})
