import { setTimeout as realDelay } from "node:timers/promises"
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Layer, Stream } from "effect"
import { Pool, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { messageOf, pooled, textOf, URL, VERSIONS, withServer } from "./rig.js"

const { fromFetch } = MockSocket
const encode = (text) => new TextEncoder().encode(text)

describe.each(VERSIONS)("over $protocol", ({ alpn }) => {
  const served = (handler, body) => withServer(fromFetch(handler), { alpn }, body)

  it.effect("the handler gets the request as it was sent, and the client gets its response", () => {
    const handler = async (request) => {
      const { url, method, headers } = request
      const seen = {
        url,
        method,
        tenant: headers.get("x-tenant"),
        bytes: [...new Uint8Array(await request.arrayBuffer())]
      }
      return Response.json(seen, {
        status: 201,
        headers: [
          ["set-cookie", "a=1"],
          ["set-cookie", "b=2"]
        ]
      })
    }
    return served(handler, function* (pool) {
      for (const url of ["https://api.test//a%2Fb?c=%20", "http://api.test:8080/"]) {
        const body = Stream.make(Uint8Array.of(0, 255), Uint8Array.of(128))
        const response = yield* pool.put(url, { headers: { "x-tenant": "7" }, body })
        expect([response.status, response.headers.getAll("set-cookie")]).toEqual([201, ["a=1", "b=2"]])
        expect(yield* response.json).toEqual({ url, method: "PUT", tenant: "7", bytes: [0, 255, 128] })
      }
    })
  })

  it.effect("a response may have no body, and one to HEAD has none", () =>
    served(
      ({ method }) => (method === "HEAD" ? new Response("unsent") : new Response(null, { status: 204 })),
      function* (pool) {
        expect([yield* textOf(pool.head(URL)), (yield* pool.get(URL)).status]).toEqual(["", 204])
      }
    )
  )

  it.effect("a body is sent as it is written, and a client that leaves cancels it and aborts the signal", () =>
    Effect.gen(function* () {
      const cancelled = yield* Deferred.make()
      const handler = ({ signal }) => {
        const start = (controller) => controller.enqueue(encode("data: first\n\n"))
        const cancel = () => Deferred.unsafeDone(cancelled, Effect.succeed(signal.aborted))
        return new Response(new ReadableStream({ start, cancel }), { headers: { "content-type": "text/event-stream" } })
      }
      yield* served(handler, function* (pool) {
        const events = yield* Stream.runCollect(Stream.take(Sse.events(yield* pool.get(URL)), 1))
        expect(Array.from(events, ({ data }) => data)).toEqual(["first"])
      })
      expect(yield* Deferred.await(cancelled)).toBe(true)
    })
  )

  it.live("a handler that gives up when its signal aborts does not fail the test", () =>
    Effect.gen(function* () {
      const [asked, aborted] = [yield* Deferred.make(), yield* Deferred.make()]
      const handler = ({ signal }) =>
        new Promise((_, reject) => {
          Deferred.unsafeDone(asked, Effect.void)
          signal.onabort = () => {
            reject(signal.reason)
            Deferred.unsafeDone(aborted, Effect.void)
          }
        })
      yield* served(handler, function* (pool, server) {
        const asking = yield* Effect.fork(pool.get(URL))
        yield* Effect.zipRight(Deferred.await(asked), Fiber.interrupt(asking))
        yield* Deferred.await(aborted)
        expect(yield* server.requests).toHaveLength(1)
      })
    })
  )

  it.effect("under faults, every body is read to its end or cancelled", () => {
    let open = 0
    const handler = () => {
      const words = ["one", "two"]
      open++
      const pull = (controller) => {
        if (words.length > 0) return controller.enqueue(encode(words.shift()))
        open--
        controller.close()
      }
      return new Response(new ReadableStream({ pull, cancel: () => void open-- }, { highWaterMark: 0 }))
    }
    const app = function* (pool) {
      expect(yield* Effect.orElseSucceed(textOf(pool.post(`${URL}/${crypto.randomUUID()}`)), () => "onetwo")).toBe(
        "onetwo"
      )
    }
    const test = (faults) =>
      Effect.map(withServer(fromFetch(handler), { alpn, faults }, app, { failOnStatus: true }), () =>
        expect(open).toBe(0)
      )
    return Effect.map(MockSocket.explore(test, { maxFaults: 1 }), ({ runs }) => expect(runs).toBeGreaterThan(20))
  })
})

it.effect.each([
  [() => Promise.reject(new Error("the database is gone")), "the database is gone"],
  [() => "ok", "must give a Response, but gave ok"],
  [() => new Response(new ReadableStream({ pull: (it) => it.error(new Error("a bad row")) })), "a bad row"]
])("a handler that goes wrong fails the test: %#", ([handler, expected]) =>
  Effect.map(
    messageOf(
      withServer(fromFetch(handler), {}, function* (pool) {
        yield* Effect.ignore(textOf(pool.get(URL)))
      })
    ),
    (message) => expect(message).toContain(expected)
  )
)

it.effect("it can be one route among others, and serves layerRoutes", () => {
  const routes = MockSocket.layerRoutes({
    "/canned": "canned",
    "/users/:id": fromFetch(({ url }) => new Response(url))
  })
  const app = pooled((pool) => Effect.forEach(["/canned", "/users/1"], (path) => textOf(pool.get(URL + path))))
  return Effect.map(Effect.provide(app, Layer.provide(NodeGun.layerWithoutSocket, routes)), (texts) =>
    expect(texts).toEqual(["canned", `${URL}/users/1`])
  )
})

it.effect("the clock of explore waits for each piece of a body, however short the timeout", () => {
  const pull = async (controller) => {
    controller.enqueue(encode(await realDelay(20, "late", { ref: false })))
    controller.close()
  }
  const routes = fromFetch(() => new Response(new ReadableStream({ pull })))
  const app = function* (pool) {
    expect(yield* textOf(pool.get(URL, { timeout: 1 }))).toBe("late")
  }
  const exploring = MockSocket.explore((faults) => withServer(routes, { faults }, app), { maxFaults: 0 })
  return Effect.map(exploring, ({ runs }) => expect(runs).toBe(2))
})

it.effect("the clock of explore waits for a body that is compressed as it is written", () => {
  const body = () => new Blob(["a".repeat(100_000)]).stream().pipeThrough(new CompressionStream("gzip"))
  const routes = fromFetch(() => new Response(body(), { headers: { "content-encoding": "gzip" } }))
  const app = function* (pool) {
    expect(yield* textOf(pool.get(URL))).toHaveLength(100_000)
  }
  const test = (faults) => withServer(routes, { faults }, app, Pool.recommended)
  return MockSocket.explore(test, { maxFaults: 1, kinds: ["unavailable", "refuse"] })
})
