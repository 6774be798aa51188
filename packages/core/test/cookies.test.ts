/** A cookie jar on pools, connections and WebSocket handshakes. */

import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Connection, CookieJar, Pool } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"
import { begin, bodyOf, mockNetwork } from "../../../test/support/mock.js"
import { onRoutes, URL_A } from "./pools.js"
import { all, pass } from "./rateLimited.js"
import { served } from "./served.js"

describe("cookies", () => {
  const routes = {
    "/login": {
      status: 302,
      headers: { location: "/me", "set-cookie": ["id=1", "narrow=2; Path=/other", "far=3; Domain=b.test"] }
    },
    "/me": (request) => request.headers.get("cookie") ?? "none"
  }

  it.scoped("one jar serves a pool, its redirects and a connection, by the jar's rules", () =>
    Effect.gen(function* () {
      const cookies = yield* CookieJar.make
      const pool = yield* Pool.make({ cookies, maxRedirects: 1 })
      expect(yield* bodyOf(pool.get(`${URL_A}login`))).toBe("id=1")
      expect(yield* bodyOf(pool.get("http://b.test/me"))).toBe("none")
      const connection = yield* Connection.open(URL_A, { cookies })
      expect(yield* bodyOf(connection.get("/me", { headers: { cookie: "own=0" } }))).toBe("own=0; id=1")
    }).pipe(onRoutes(routes))
  )

  it.scoped("a request that has waited for its turn leaves with the cookies of that time", () =>
    Effect.gen(function* () {
      const setting = (cookie) => ({ headers: { "set-cookie": cookie } })
      const { pool, sent } = yield* served(
        { "/0": setting("id=1"), "/1": setting("id=2"), "/2": setting("id=; Max-Age=0"), "/3": "" },
        { cookies: yield* CookieJar.make, rateLimit: { limit: 1, per: 100 } }
      )
      yield* pool.get("/0")
      yield* all(3, (n) => pool.get(`/${n + 1}`, { headers: { cookie: "own=0" } }))
      yield* pass(300)
      expect(yield* sent("cookie")).toEqual([undefined, "own=0; id=1", "own=0; id=2", "own=0"])
    })
  )

  it.scoped.each([
    ["id=plain", "id=safe"],
    ["id=; Max-Age=0", "id=safe"],
    ["id=plain; Path=/deep", "id=safe"],
    ["id=plain; Domain=a.test", "id=safe"],
    ["other=plain", "id=safe; other=plain"]
  ])("plain HTTP that sets %s leaves a Secure cookie as it is", ([cookie, expected]) =>
    Effect.gen(function* () {
      const cookies = yield* CookieJar.make
      cookies.setCookieSync("id=safe; Secure", "https://a.test/")
      const { pool } = yield* served({ "/": { headers: { "set-cookie": cookie } } }, { cookies })
      yield* pool.get("http://a.test/")
      expect(cookies.getCookieStringSync("https://a.test/deep")).toBe(expected)
    })
  )

  it.scoped.each([
    ["id=plain; Domain=a.test", "id=safe"],
    ["id=plain; Domain=.A.test; Path=/deep", "id=safe"],
    ["id=plain; Domain=a.test; Domain=", "id=safe"],
    ["id=plain; Domain=a.test; Domain=.", "id=safe"],
    ["other=plain; Domain=a.test", "id=safe; other=plain"],
    ["gone=plain; Domain=a.test", "id=safe; gone=plain"]
  ])("plain HTTP that sets %s leaves a sibling host with %s", ([cookie, expected]) =>
    Effect.gen(function* () {
      const cookies = yield* CookieJar.make
      for (const line of ["id=safe; Secure", "gone=1; Secure", "gone=; Secure; Max-Age=0"])
        cookies.setCookieSync(line, "https://eu.bank.a.test/")
      // These bring on a sweep, which the jar's record of Secure cookies must outlast.
      for (let site = 0; site < 1100; site++) cookies.setCookieSync("id=1; Secure", `https://${site}.b.test/`)
      const { pool } = yield* served({ "/": { headers: { "set-cookie": cookie } } }, { cookies })
      yield* pool.get("http://blog.a.test/")
      expect(cookies.getCookieStringSync("https://eu.bank.a.test/deep")).toBe(expected)
    })
  )

  it.effect("our jar ignores a cookie of over 4096 bytes", () =>
    Effect.map(CookieJar.make, (jar) => {
      for (const [name, size] of Object.entries({ a: 4095, b: 4096 }))
        jar.setCookieSync(`${name}=${"x".repeat(size)}`, URL_A)
      expect(jar.getCookieStringSync(URL_A)).toBe(`a=${"x".repeat(4095)}`)
    })
  )

  it.effect("our jar keeps a domain's latest 180 cookies, and its login, on whatever paths", () =>
    Effect.map(CookieJar.make, (jar) => {
      jar.setCookieSync("other=1", "http://b.test/")
      jar.setCookieSync("login=1; HttpOnly", URL_A)
      for (let n = 0; n < 500; n++) jar.setCookieSync(`v=${n}`, `${URL_A}${n}/page`)
      const urls = [`${URL_A}320/`, `${URL_A}321/`, "http://b.test/"]
      expect(urls.map((url) => jar.getCookieStringSync(url))).toEqual(["login=1", "v=321; login=1", "other=1"])
      expect(Object.keys(jar.store.idx["a.test"])).toHaveLength(180)
    })
  )

  it.scoped("a WebSocket handshake sends and stores them", () =>
    Effect.gen(function* () {
      const cookies = yield* CookieJar.make
      cookies.setCookieSync("id=1; Secure", "https://a.test/")
      const network = yield* mockNetwork()
      const socket = yield* begin(network.provide(WebSocket.connect("wss://a.test/feed", { cookies })))
      const peer = yield* MockSocket.acceptWebSocket(yield* network.accept, { headers: { "set-cookie": "more=2" } })
      yield* (yield* socket).close()
      expect([peer.request.headers.get("cookie"), cookies.getCookieStringSync("https://a.test/")]).toEqual([
        "id=1",
        "id=1; more=2"
      ])
    })
  )
})

it.effect("a jar forgets the sites whose cookies have all expired, and no others", () =>
  Effect.map(CookieJar.make, (jar) => {
    jar.setCookieSync("id=kept", "https://home.test/")
    for (let site = 0; site < 5000; site++) jar.setCookieSync("a=1; Max-Age=0", `https://${site}.test/`)
    expect(Object.keys(jar.store.idx).length).toBeLessThan(1100)
    expect(jar.getCookieStringSync("https://home.test/")).toBe("id=kept")
  })
)
