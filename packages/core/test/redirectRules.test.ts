/** Which redirects a pool follows, and with which method. */

import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted, Stream } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { begin } from "../../../test/support/mock.js"
import { onRoutes, URL_A, warmPool } from "./pools.js"

describe("redirects", () => {
  /** `/307?to=URL` redirects, and every other path echoes the request. */
  const routes = (request) => {
    const [, status, to] = /^\/(\d+)\?to=(.*)/.exec(request.path) ?? []
    if (status) return { status: Number(status), headers: { location: to || request.path }, body: "moved" }
    return {
      json: { method: request.method, path: request.path, body: request.text, ...Object.fromEntries(request.headers) }
    }
  }
  const follow = (request, options?) =>
    Effect.flatMap(Pool.make({ maxRedirects: 3, ...options }), (pool) => pool.request({ method: "GET", ...request }))
  const echoOf = (request) => Effect.flatMap(follow(request), (response) => response.json)

  it.scoped("with 0 the redirect is the response", () =>
    follow({ url: `${URL_A}302?to=/x` }, { maxRedirects: 0 }).pipe(
      Effect.map((response) => expect(response.status).toBe(302)),
      onRoutes(routes)
    )
  )

  it.scoped.each([
    [301, "POST", "GET"],
    [302, "POST", "GET"],
    [302, "PUT", "PUT"],
    [303, "PUT", "GET"],
    [307, "POST", "POST"],
    [308, "POST", "POST"]
  ])("%d turns %s into %s", ([status, method, expected]) =>
    Effect.gen(function* () {
      const echo = yield* echoOf({
        method,
        url: `${URL_A}${status}?to=../x`,
        body: "b",
        headers: { "Content-Type": "a/b" }
      })
      const kept = expected !== "GET"
      expect([echo.method, echo.path, echo.body, echo["content-type"]]).toEqual([
        expected,
        "/x",
        kept ? "b" : "",
        kept ? "a/b" : undefined
      ])
    }).pipe(onRoutes(routes))
  )

  it.scoped("credentials stay with their origin, and do not come back", () =>
    Effect.gen(function* () {
      const headers = {
        Authorization: "s3",
        Cookie: "s3",
        "X-Api-Key": "s3",
        "x-odd": Redacted.make("s3"),
        accept: "a/b"
      }
      const secrets = (echo) => Object.values(echo).filter((value) => value === "s3").length
      expect(secrets(yield* echoOf({ url: `${URL_A}302?to=/x`, headers }))).toBe(4)
      for (const to of ["http://b.test/x", "https://a.test/x", "//a.test:81/x", `http://b.test/302?to=${URL_A}x`]) {
        const echo = yield* echoOf({ url: `http://u:p@a.test/302?to=${to}`, headers })
        expect([secrets(echo), echo.authorization, echo.accept]).toEqual([0, undefined, "a/b"])
      }
    }).pipe(onRoutes(routes))
  )

  it.scoped.each([
    [{ url: `${URL_A}302?to=` }, "maxRedirects (3)"],
    [{ url: `${URL_A}302?to=file:///etc/hosts` }, "not an HTTP URL"],
    [{ url: `${URL_A}307?to=/x`, method: "POST", body: Stream.make("a") }, "streamed body"]
  ])("%j cannot be followed", ([request, message]) =>
    Effect.flip(follow(request)).pipe(
      Effect.map((error) =>
        expect(error).toMatchObject({ reason: "Redirect", message: expect.stringContaining(message) })
      ),
      onRoutes(routes)
    )
  )

  it.scoped("a URL that no location could be resolved against is refused before it is sent", () =>
    Effect.gen(function* () {
      const { pool, peer } = yield* warmPool({ maxRedirects: 1 })
      const error = yield* begin(Effect.flip(pool.get("http://a.test /page")))
      expect(yield* peer.unread).toBe(0)
      expect((yield* error).reason).toBe("InvalidRequest")
    })
  )

  it.scoped("a failure after a redirect is never unprocessed", () =>
    Effect.flip(follow({ method: "POST", url: `${URL_A}303?to=http://b.test/` })).pipe(
      Effect.map((error) => expect(error).toMatchObject({ reason: "Refused", unprocessed: false })),
      Effect.provide(
        Layer.provide(
          NodeGun.layerWithoutSocket,
          MockSocket.layer((peer) => MockSocket.serve(peer, routes), {
            onConnect: ({ number }) => (number === 1 ? "accept" : "refuse")
          })
        )
      )
    )
  )
})
