/** What a request keeps and what it drops when it follows a redirect. */
import { openAsBlob } from "node:fs"
import { buffer } from "node:stream/consumers"
import { HttpBody, HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, Stream } from "effect"
import { Pool, Progress } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { h2cServer, httpServer } from "../../../test/support/servers.js"

/** `/307?to=URL` redirects after it has read the body, or before with `early`. Any other path echoes. */
const handler = async (request, response) => {
  const { pathname, searchParams } = new URL(request.url, "http://site.test")
  const redirect = () => response.writeHead(Number(pathname.slice(1)), { location: searchParams.get("to") }).end()
  if (searchParams.has("early")) return redirect()
  const body = await buffer(request).catch(() => "")
  if (searchParams.has("to")) return redirect()
  const { method, headers, trailers } = request
  response.end(JSON.stringify({ method, headers, trailers, body: body.toString() }))
}

const echoOf = (request) => Effect.flatMap(request, (response) => response.json)

const sites = Effect.all({
  home: httpServer(handler),
  away: httpServer(handler),
  pool: Effect.provide(Pool.make({ maxRedirects: 3 }), NodeGun.layer)
})

const LARGE = "0123456789abcdef".repeat(1 << 17)

describe.each([
  ["http1", httpServer],
  ["http2", h2cServer]
])("on %s", (protocol, serve) => {
  it.scopedLive.each(["307?to=/", "308?early&to=/"])("whatever can be read again follows /%s", (path) =>
    Effect.gen(function* () {
      const { url } = yield* serve(handler)
      const post = (body) => echoOf(HttpClient.post(`${url}/${path}`, { body }))
      const tracked = (body) => Progress.upload(body, () => Effect.void)
      const file = yield* Effect.promise(() => openAsBlob("LICENSE"))
      const bodies = [
        HttpBody.raw(new Blob([LARGE])),
        HttpBody.raw([LARGE.slice(0, 5), Buffer.from(LARGE.slice(5))]),
        HttpBody.stream(tracked(LARGE)),
        HttpBody.stream(tracked(tracked(LARGE)))
      ]
      for (const body of bodies) expect((yield* post(body)).body === LARGE).toBe(true)

      const echo = yield* post(HttpBody.formDataRecord({ large: new Blob([LARGE]), file }))
      const form = yield* Effect.promise(() =>
        new Response(echo.body, { headers: { "content-type": echo.headers["content-type"] } }).formData()
      )
      expect([form.get("large").size, form.get("file").size]).toEqual([LARGE.length, file.size])
    }).pipe(Effect.provide(NodeGun.layerHttpClient({ maxRedirects: 1, protocols: [protocol] })))
  )
})

it.scopedLive("a Stream that the server never asked for follows a 307", () =>
  Effect.gen(function* () {
    const { home, away, pool } = yield* sites
    home.server.on("checkContinue", handler)
    const request = { headers: { expect: "100-continue" }, body: Stream.fromIterable(["a", "b"].values()) }
    expect((yield* echoOf(pool.put(`${home.url}/307?early&to=${away.url}`, request))).body).toBe("ab")
  })
)

describe("within the origin", () => {
  it.scopedLive("the URL's credentials stay, however the location is written", () =>
    Effect.gen(function* () {
      const { home, away, pool } = yield* sites
      const at = `127.0.0.1:${home.port}`
      const after = (to) =>
        Effect.map(echoOf(pool.get(`http://u%40:p%2F@${at}/302?to=${to}`)), (echo) => echo.headers.authorization)
      for (const to of ["/", `//${at}/`, home.url, `${home.url}/301?to=${home.url}`]) {
        expect(yield* after(to)).toBe(`Basic ${btoa("u@:p/")}`)
      }
      expect(yield* after(`http://v:q@${at}/`)).toBe(`Basic ${btoa("v:q")}`)
      expect(yield* after(`${away.url}/302?to=${home.url}`)).toBe(undefined)
    })
  )

  it.scopedLive("headers and trailers stay, even from an iterator", () =>
    Effect.gen(function* () {
      const { home, pool } = yield* sites
      const once = () => new Map([["x-token", "t"]]).entries()
      const echo = yield* echoOf(pool.post(`${home.url}/307?to=/`, { body: "b", headers: once(), trailers: once() }))
      expect(echo).toMatchObject({ body: "b", headers: { "x-token": "t" }, trailers: { "x-token": "t" } })
    })
  )

  it.scopedLive("a GET keeps its content-type through a 303", () =>
    Effect.gen(function* () {
      const { home, pool } = yield* sites
      const headers = { "content-type": "application/json" }
      expect(yield* echoOf(pool.get(`${home.url}/303?to=/`, { headers }))).toMatchObject({ headers })
    })
  )
})

describe("across origins", () => {
  const harmless = `idempotency-key accept accept-language content-language user-agent range cache-control if-none-match
    if-range last-event-id traceparent b3 x-request-id x-correlation-id`.split(/\s+/)
  const secret = `x-api-pass x-upstream x-tenant baggage referer content-signature
    authorization proxy-authorization x-authorisation cookie x-api-key x-apikey api_key x-auth-token x-auth
    x-authtoken x-author-token x-author-key x-cache-key-secret private-token x-amz-security-token x-goog-api-key x-key
    ocp-apim-subscription-key x-session-id x-csrf x-jwt x-github-otp x-password x-hub-signature dpop`.split(/\s+/)

  it.scopedLive("an idempotency-key is kept even if it is Redacted, since retries rely on it", () =>
    Effect.gen(function* () {
      const { home, away, pool } = yield* sites
      const headers = { "Idempotency-Key": Redacted.make("once") }
      const echo = yield* echoOf(pool.post(`${home.url}/307?to=${away.url}/`, { headers }))
      expect(echo.headers["idempotency-key"]).toBe("once")
    })
  )

  it.scopedLive("only harmless headers are kept", () =>
    Effect.gen(function* () {
      const { home, away, pool } = yield* sites
      const headers = [...harmless, ...secret].map((name) => [name.toUpperCase(), "given"])
      headers.push(["accept-version", Redacted.make("given")])
      const echo = yield* echoOf(pool.post(`${home.url}/307?to=${away.url}`, { headers }))
      expect(Object.keys(echo.headers).filter((name) => echo.headers[name] === "given")).toEqual(harmless)
    })
  )

  it.scopedLive("trailers follow the same rule", () =>
    Effect.gen(function* () {
      const { home, away, pool } = yield* sites
      const fields = { "content-digest": "1", "x-signature": "s", "x-odd": Redacted.make("s") }
      for (const trailers of [fields, Effect.succeed(fields)]) {
        const echo = yield* echoOf(pool.post(`${home.url}/307?to=${away.url}`, { body: "b", trailers }))
        expect(echo.trailers).toEqual({ "content-digest": "1" })
      }
    })
  )
})
