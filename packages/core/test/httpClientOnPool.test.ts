import { once } from "node:events"
import { gzipSync } from "node:zlib"
import { HttpBody, HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Exit, Fiber, Layer, Schedule, Scope, Stream, TestClock } from "effect"
import { GunHttpClient, Progress } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { readHead } from "../../../test/support/mock.js"
import { h2cServer, httpServer } from "../../../test/support/servers.js"
import { livePool, mockPool, URL_A } from "./pools.js"
import { served } from "./served.js"

const clientOf = (layer) =>
  Effect.flatMap(Layer.build(layer), (context) => Effect.provide(HttpClient.HttpClient, context))
const textOf = (sent) => Effect.flatMap(sent, (response) => response.text)

describe("layerFromPool", () => {
  it.scopedLive(
    "shares the pool's connections, baseUrl and headers, gives every status, decodes, and leaves it open",
    () =>
      Effect.gen(function* () {
        const { url, accepted } = yield* httpServer(({ url, headers }, response) => {
          if (url === "/v1/absent") response.writeHead(404).end()
          else if (url === "/v1/gzip") response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync("plain"))
          else response.end(`${url} ${headers["x-a"]}`)
        })
        const pool = yield* livePool({ baseUrl: `${url}/v1`, headers: { "x-a": "b" }, failOnStatus: true })
        yield* Effect.scoped(
          Effect.gen(function* () {
            const client = yield* clientOf(GunHttpClient.layerFromPool(pool))
            expect([yield* textOf(client.get("/a")), yield* textOf(client.get("/gzip"))]).toEqual(["/v1/a b", "plain"])
            expect((yield* client.get("/absent")).status).toBe(404)
          })
        )
        expect(yield* Effect.promise(() => pool.fetch("/b").then((response) => response.text()))).toBe("/v1/b b")
        expect([yield* textOf(pool.get("/c")), accepted()]).toEqual(["/v1/c b", 1])
      })
  )

  it.scoped.each([
    [{}, 300_000],
    [{ timeout: 7000 }, 7000]
  ])("with %o waits %i ms", ([options, millis]) =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool(options)
      const sent = yield* Effect.fork(Effect.flip((yield* clientOf(GunHttpClient.layerFromPool(pool))).get(URL_A)))
      yield* readHead(yield* network.accept)
      yield* TestClock.adjust(millis)
      expect((yield* Fiber.join(sent)).cause.message).toContain(`timeout (${millis} ms)`)
    })
  )
})

it.scopedLive("the Layer invites no pushes", () =>
  Effect.gen(function* () {
    const { url } = yield* h2cServer(({ stream }, response) => response.end(String(stream.pushAllowed)))
    for (const http2 of [undefined, { push: undefined }]) {
      const client = yield* clientOf(NodeGun.layerHttpClient({ protocols: ["http2"], http2 }))
      expect(yield* textOf(client.get(url))).toBe("false")
    }
  })
)

it.scopedLive("bodies that nobody reads do not use up the Layer's default maxConnections", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((_, response) => response.write("a"))
    const client = yield* clientOf(NodeGun.layerHttpClient())
    const responses = yield* Effect.all(Array(130).fill(client.get(url)), { concurrency: "unbounded" })
    expect(responses.map(({ status }) => status)).toEqual(Array(130).fill(200))
  })
)

it.scoped.each([
  ["lets a request finish within shutdownTimeout", "5 seconds", "4 seconds", true],
  ["cuts one that outlasts it", "5 seconds", "5 seconds", false],
  ["cuts it at once without that option", undefined, 0, false]
])("closing the Layer %s", ([, shutdownTimeout, takes, finishes]) =>
  Effect.gen(function* () {
    const { url, server } = yield* httpServer(() => {})
    const scope = yield* Scope.make()
    const client = yield* Scope.extend(clientOf(NodeGun.layerHttpClient({ shutdownTimeout })), scope)
    const sent = yield* Effect.fork(Effect.isSuccess(textOf(client.get(url))))
    const [, response] = yield* Effect.promise(() => once(server, "request"))
    const closing = yield* Effect.fork(Scope.close(scope, Exit.void))
    yield* Effect.promise(() => new Promise(setImmediate))
    yield* TestClock.adjust(takes)
    if (finishes) response.end("done")
    expect(yield* Fiber.join(sent)).toBe(finishes)
    yield* Fiber.join(closing)
  })
)

describe("isSafeToResend", () => {
  const keyed = { headers: { "idempotency-key": "1" } }
  const hangUp = (request) => request.socket.destroy()
  const busy = (_, response) => response.writeHead(503).end()

  it.scopedLive.each([
    ["a POST that may have run", "post", {}, hangUp, 1],
    ["a POST that got a 503", "post", {}, busy, 1],
    ["a POST with an idempotency-key", "post", keyed, hangUp, 3],
    ["a GET", "get", {}, hangUp, 3],
    ["a GET that got a 503", "get", {}, busy, 3]
  ])("as the condition of retryTransient's Schedule: %s", ([, verb, options, answer, sends]) =>
    Effect.gen(function* () {
      let count = 0
      const { url } = yield* httpServer((request, response) => ++count && answer(request, response))
      const plain = yield* clientOf(NodeGun.layerHttpClient({ maxReplays: 0 }))
      const schedule = Schedule.intersect(Schedule.recurs(2), Schedule.recurWhile(GunHttpClient.isSafeToResend))
      for (const client of [plain, HttpClient.filterStatusOk(plain)]) {
        count = 0
        yield* Effect.exit(HttpClient.retryTransient(client, { schedule })[verb](url, options))
        expect(count).toBe(sends)
      }
    })
  )

  it.scoped("holds for a POST that was never sent, and not for its body's source or for any other value", () =>
    Effect.gen(function* () {
      const { pool } = yield* mockPool(
        {},
        { onConnect: ({ address }) => (address.host === "b.test" ? "refuse" : "accept") }
      )
      const client = yield* clientOf(GunHttpClient.layerFromPool(pool))
      const body = HttpBody.stream(Stream.unwrap(Effect.map(pool.get("http://b.test/"), (response) => response.stream)))
      const sent = [client.post("http://b.test/"), pool.post("http://b.test/"), client.post(URL_A, { body })]
      const errors = [...(yield* Effect.forEach(sent, Effect.flip)), new Error(), undefined, { request: null }]
      expect(errors.map(GunHttpClient.isSafeToResend)).toEqual([true, true, false, false, false, false])
    })
  )

  it.scoped("is false for a POST that led to a GET that failed", () =>
    Effect.gen(function* () {
      const routes = { "/pay": { status: 303, headers: { location: "/pay" } } }
      const { pool } = yield* served(routes, { maxRedirects: 1 })
      const client = yield* clientOf(GunHttpClient.layerFromPool(pool))
      const errors = yield* Effect.forEach([pool.post("/pay"), client.post("/pay")], Effect.flip)
      expect(errors[0].method).toBe("GET")
      expect(errors.map(GunHttpClient.isSafeToResend)).toEqual([false, false])
    })
  )
})

it.scopedLive("a form with progress reports keeps its type and boundary", () =>
  Effect.gen(function* () {
    const parse = async ({ body, headers }) =>
      (await new Response(body, { headers: [...headers] }).formData()).get("name")
    const { pool } = yield* served({ "/": (request) => Effect.promise(() => parse(request)) })
    const client = yield* clientOf(GunHttpClient.layerFromPool(pool))
    const form = new FormData()
    form.append("name", "Ada")
    const body = HttpBody.stream(Progress.upload(form, () => Effect.void))
    expect(yield* textOf(client.post(URL_A, { body }))).toBe("Ada")
  })
)

it.scopedLive("layerHttpClient's middleware has the services of the Layer, unless the caller has its own", () =>
  Effect.gen(function* () {
    const Tenant = Context.GenericTag("Tenant")
    const { url } = yield* httpServer(({ headers }, response) => response.end(headers["x-tenant"]))
    const stamp = (request, next) =>
      Effect.flatMap(Tenant, (name) => next(request.with({ headers: { "x-tenant": name } })))
    const layer = Layer.provide(NodeGun.layerHttpClient({ middleware: [stamp] }), Layer.succeed(Tenant, "acme"))
    const asked = textOf((yield* clientOf(layer)).get(url))
    expect([yield* asked, yield* Effect.provideService(asked, Tenant, "globex")]).toEqual(["acme", "globex"])
  })
)
