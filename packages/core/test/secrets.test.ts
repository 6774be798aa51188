/** Whatever may name the user stays with its origin, whoever added it. */
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { CookieJar, GunHttpClient, Middleware, Pool, Progress } from "effect-gun"
import { mockNetwork } from "../../../test/support/mock.js"
import { served } from "./served.js"

/** Each host redirects to the next of `hosts`. */
const through =
  (...hosts) =>
  ({ headers }) => {
    const next = hosts.shift()
    const cookie = { "set-cookie": `at=${headers.get("host")}` }
    return next === undefined
      ? { headers: cookie }
      : { status: 307, headers: { location: `http://${next}/?page=1`, ...cookie } }
  }

const adding = (request, next) => next(request.with({ headers: { "x-pass": "s3cret" } }))
const bearer = () => Middleware.bearer(Effect.succeed("s3cret"))

const WAYS = [
  ["default headers", () => ({ headers: { "x-pass": "s3cret" } })],
  ["a headers Effect", () => ({ headers: Effect.succeed({ "x-pass": "s3cret" }) })],
  ["a middleware", () => ({ middleware: [adding] })],
  ["an attemptMiddleware", () => ({ attemptMiddleware: [adding] })],
  [
    "a signer of the query",
    () => ({ attemptMiddleware: [(request, next) => next(request.with({ url: `${request.url}&sig=s3cret` }))] })
  ],
  ["bearer", () => ({ middleware: [bearer()] })],
  ["bearer for each attempt", () => ({ attemptMiddleware: [bearer()] })]
]

const shown = (server) =>
  Effect.map(server.requests, (all) => all.map(({ path, headers }) => `${path} ${[...headers]}`.includes("s3cret")))

describe.each(WAYS)("a secret from %s", (_, optionsOf) => {
  it.scoped("follows a redirect within its origin, and not out of it or back in", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* served(through("a.test", "b.test", "a.test"), optionsOf())
      yield* pool.get("/?page=1")
      expect(yield* shown(server)).toEqual([true, true, false, false])
      expect((yield* server.requests).map(({ query }) => query.get("page"))).toEqual(["1", "1", "1", "1"])
    })
  )

  it.scoped("goes to a trusted origin, also by way of another", () =>
    Effect.gen(function* () {
      const options = { ...optionsOf(), trustedOrigins: ["http://t.test"] }
      const { pool, server } = yield* served(through("t.test", "a.test", "b.test", "t.test", "t.test:81"), options)
      yield* pool.get("/?page=1")
      expect(yield* shown(server)).toEqual([true, true, true, false, true, false])
    })
  )

  it.scoped.each([undefined, 0])(
    "stays behind when HttpClient.followRedirects is on, with maxRedirects %s",
    (maxRedirects) =>
      Effect.gen(function* () {
        const { pool, server } = yield* served(through("b.test", "b.test"), {
          ...optionsOf(),
          baseUrl: undefined,
          maxRedirects
        })
        const client = HttpClient.followRedirects(
          yield* Effect.provide(HttpClient.HttpClient, GunHttpClient.layerFromPool(pool))
        )
        yield* client.get("http://a.test/?page=1")
        yield* client.get("http://b.test/?page=1")
        expect(yield* shown(server)).toEqual([true, false, false, true])
      })
  )
})

it.scoped("another origin still gets its own cookies", () =>
  Effect.gen(function* () {
    const options = { cookies: yield* CookieJar.make, attemptMiddleware: [adding] }
    const { pool, sent } = yield* served(through("b.test", "b.test"), options)
    yield* pool.get("/", { headers: { cookie: "own=1" } })
    expect(yield* sent("cookie")).toEqual(["own=1", undefined, "at=b.test"])
  })
)

it.scoped("a full URL outside baseUrl gets only the harmless defaults, unless it is trusted", () =>
  Effect.gen(function* () {
    const options = {
      headers: { "x-tenant": "acme", "accept-language": "fr" },
      trustedOrigins: [new URL("http://t.test")]
    }
    const { pool, sent } = yield* served(() => "", options)
    for (const url of ["/", "http://b.test/", "http://t.test/"]) yield* pool.get(url)
    expect([yield* sent("x-tenant"), yield* sent("accept-language")]).toEqual([
      ["acme", undefined, "acme"],
      ["fr", "fr", "fr"]
    ])
  })
)

it.scoped.each([["t.test"], ["https://t.test/path"], ["https://*.test"], ["ftp://t.test"], [1]])(
  "trustedOrigins refuses %s",
  ([origin]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip((yield* mockNetwork()).provide(Pool.make({ trustedOrigins: [origin] })))
      expect(error).toMatchObject({ reason: "InvalidOptions", message: expect.stringContaining("trustedOrigins") })
    })
)

const isWholeBuffer = (bytes) => bytes.buffer.byteLength === bytes.length

it.scoped.each([
  ["json", { json: { a: 1 } }],
  ["a form", { form: { a: 1 } }],
  ["text", { body: "text" }],
  ["a pooled Buffer", { body: Buffer.from("text") }],
  ["a Blob", { body: new Blob(["text"]) }],
  ["an upload with reports", { body: Progress.upload("text", () => Effect.void) }]
])("the bytes that a middleware reads of %s share memory with nothing", ([, options]) =>
  Effect.gen(function* () {
    const seen = []
    const look = (request, next) => Effect.flatMap(request.body.bytes, (bytes) => seen.push(bytes) && next(request))
    yield* (yield* served(() => "", { middleware: [look] })).pool.post("/", options)
    expect(seen.map(isWholeBuffer)).toEqual([true])
  })
)

it.effect("nor do the pieces of an upload with reports", () =>
  Effect.gen(function* () {
    for (const body of ["text", Stream.make("text")]) {
      expect([...(yield* Stream.runCollect(Progress.upload(body, () => Effect.void)))].map(isWholeBuffer)).toEqual([
        true
      ])
    }
  })
)
