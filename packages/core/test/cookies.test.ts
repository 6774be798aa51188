/** A cookie jar on pools, connections and WebSocket handshakes. */

import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Connection, CookieJar, Pool } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"
import { begin, bodyOf, mockNetwork } from "../../../test/support/mock.js"
import { onRoutes, URL_A } from "./pools.js"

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
