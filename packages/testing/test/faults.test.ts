import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream, TestClock } from "effect"
import { Connection } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"
import { gunOn, seeds, textOf, URL, VERSIONS, withServer } from "./rig.js"

const BODY = "the whole of the response"
const ROUTES = { "/": BODY, "/stream": { stream: Stream.make("the whole ", "of the ", "response") } }

const faultsIn = (story) => story.flatMap((line) => line.split("FAULT: ").slice(1))

/** Lets every timeout pass, on TestClock. */
const patiently = (effect) =>
  Effect.flatMap(Effect.fork(effect), (fiber) => Effect.zipRight(TestClock.adjust("1 hour"), Fiber.join(fiber)))

describe.each(VERSIONS)("over $protocol", ({ protocol, alpn }) => {
  /** What one POST meets, for each of some seeds. */
  const outcomes = (kind, path = "/", wait = (effect) => effect) =>
    Effect.forEach(seeds(16), (seed) =>
      withServer(ROUTES, { alpn, faults: { seed, rate: 1, kinds: [kind] } }, function* (pool, server) {
        let gotHead = false
        const request = Effect.tap(pool.post(URL + path), () => Effect.sync(() => (gotHead = true)))
        const ending = yield* wait(Effect.match(textOf(request), { onFailure: (it) => it._tag, onSuccess: String }))
        return `${faultsIn(yield* server.story)[0]}: ran ${(yield* server.requests).length}, head ${gotHead}, ${ending}`
      })
    ).pipe(Effect.map((all) => [...new Set(all)].sort()))

  it.effect.each(["/", "/stream"])("drop strikes at each of its three points: %s", (path) =>
    Effect.map(outcomes("drop", path), (all) =>
      expect(all).toEqual([
        "dropped after its handler had run: ran 1, head false, DownError",
        "dropped before the request was read: ran 0, head false, DownError",
        "dropped in mid-response: ran 1, head true, DownError"
      ])
    )
  )

  it.effect("so does stall, which a timeout ends", () =>
    Effect.map(outcomes("stall", "/", patiently), (all) =>
      expect(all).toEqual([
        "stalled after its handler had run: ran 1, head false, TimeoutError",
        "stalled before the request was read: ran 0, head false, TimeoutError",
        "stalled in mid-response: ran 1, head true, TimeoutError"
      ])
    )
  )

  it.effect("split loses nothing, and the reader sees the pieces", () =>
    Effect.forEach(seeds(16), (seed) =>
      withServer(ROUTES, { alpn, faults: { seed, rate: 1, kinds: ["split"] } }, function* (pool) {
        const pieces = [...(yield* Stream.runCollect(Stream.decodeText((yield* pool.get(URL)).stream)))]
        expect(pieces.join("")).toBe(BODY)
        expect(pieces.length).toBeGreaterThan(1)
      })
    )
  )

  it.effect("refuse leaves the request unprocessed", () =>
    Effect.map(outcomes("refuse", "/", patiently), (all) =>
      expect(all).toEqual(["refused: ran 0, head false, ConnectionError"])
    )
  )

  it.effect("refuse and goaway never cost a pool a request, nor run one twice", () => {
    const faults = { seed: 1, rate: 0.2, kinds: ["refuse", "goaway"] }
    return withServer({ "/": ({ text }) => text }, { alpn, faults }, function* (pool, server) {
      const post = (n) => Effect.retry(textOf(pool.post(URL, { body: `${n}` })), { while: (it) => it.unprocessed })
      const expected = seeds(200).map(String)
      expect(yield* patiently(Effect.forEach(seeds(200), post, { concurrency: 5 }))).toEqual(expected)
      expect((yield* server.requests).map(({ text }) => text).sort()).toEqual(expected.sort())
      const own = {
        http1: ["took the request, and closed the connection after it"],
        http2: ["refused the stream", "sent GOAWAY, and did not take the request", "took the request, and sent GOAWAY"]
      }
      expect(faultsIn(yield* server.story)).toEqual(expect.arrayContaining(own[protocol]))
    })
  })

  const payments = (seed, mayRetry) =>
    withServer(
      { "POST /": { status: 201, body: "paid" } },
      { alpn, faults: { seed, rate: 0.5 } },
      function* (pool, it) {
        yield* patiently(Effect.ignore(Effect.retry(textOf(pool.post(URL)), { times: 5, while: mayRetry })))
        return (yield* it.requests).length
      }
    )

  it.effect("all kinds together catch a blind retry, and pass a retry on unprocessed", () =>
    Effect.gen(function* () {
      const most = (mayRetry) => Effect.forEach(seeds(30), (seed) => payments(seed, mayRetry))
      expect(Math.max(...(yield* most(() => true)))).toBeGreaterThan(1)
      expect(Math.max(...(yield* most((error) => error.unprocessed)))).toBe(1)
    })
  )

  const storyOf = (seed) => {
    const faults = { seed, rate: 0.4, kinds: ["drop", "split", "goaway"] }
    return withServer(ROUTES, { alpn, faults }, function* (pool, server) {
      for (const _ of seeds(20)) yield* Effect.ignore(textOf(pool.post(URL)))
      return yield* server.story
    })
  }

  it.effect("a seed tells one story, on TestClock and on the live clock", () =>
    Effect.gen(function* () {
      const story = yield* storyOf(5)
      expect(faultsIn(story).length).toBeGreaterThan(3)
      expect(yield* Effect.promise(() => Effect.runPromise(storyOf(5)))).toEqual(story)
      expect(faultsIn(yield* storyOf(6))).not.toEqual(faultsIn(story))
    })
  )

  it.effect.each(["receives", "sends"])("drop cuts an open WebSocket that only %s", (role) =>
    Effect.gen(function* () {
      const talk = (socket, sends) => Effect.forever(sends ? socket.send("tick") : socket.receive)
      const routes = { "/": { webSocket: (client) => talk(client, role === "receives") } }
      const met = []
      for (const seed of seeds(12)) {
        const server = yield* MockSocket.makeServer(routes, { alpn, faults: { seed, rate: 1, kinds: ["drop"] } })
        const opened = Effect.flatMap(Connection.open(URL, { retry: false }), (it) => WebSocket.upgrade(it, "/"))
        const app = Effect.scoped(Effect.flatMap(opened, (socket) => talk(socket, role === "sends")))
        expect((yield* Effect.flip(Effect.provide(app, gunOn(server))))._tag).toBe("DownError")
        met.push(...faultsIn(yield* server.story))
      }
      expect(met).toContain("dropped in the open WebSocket")
    })
  )
})

it.effect("a route's faults do not depend on the requests to other routes", () => {
  const faultsOfA = (paths) =>
    withServer({ "/a": "a", "/b": "b" }, { faults: { seed: 2, rate: 0.5, kinds: ["drop"] } }, function* (pool, server) {
      for (const path of paths) yield* Effect.ignore(textOf(pool.post(`${URL}/${path}`)))
      return faultsIn((yield* server.story).filter((line) => line.includes("/a")))
    })
  return Effect.map(Effect.all([faultsOfA("aaaaaaaa"), faultsOfA("babbaaabababbaa")]), ([alone, mixed]) => {
    expect(alone.length).toBeGreaterThan(1)
    expect(mixed).toEqual(alone)
  })
})

it.effect.each([
  [0, 0, 0],
  [0.25, 100, 150],
  [1, 500, 500]
])("a rate of %d strikes that share of the requests", ([rate, least, most]) =>
  withServer({ "/": "" }, { faults: { seed: 0, rate, kinds: ["split"] } }, function* (pool, server) {
    for (const _ of seeds(500)) yield* pool.get(URL)
    const { length } = faultsIn(yield* server.story)
    expect(length).toBeGreaterThanOrEqual(least)
    expect(length).toBeLessThanOrEqual(most)
  })
)

it.effect.each([
  [{ faults: true }, "faults must be an object"],
  [{ faults: {} }, "faults.seed must be an integer"],
  [{ faults: { seed: 1.5 } }, "faults.seed must be an integer"],
  [{ faults: { seed: 2 ** 32 } }, "faults.seed must be an integer"],
  [{ faults: { seed: 1, rate: 20 } }, "faults.rate must be a number from 0 to 1"],
  [{ faults: { seed: 1, rate: Number.NaN } }, "faults.rate must be a number from 0 to 1"],
  [{ faults: { seed: 1, kinds: ["dorp"] } }, 'faults.kinds must be a list of one or more of "drop", "stall"'],
  [{ faults: { seed: 1, kinds: [] } }, "faults.kinds must be"],
  [{ faults: { seed: 1, kind: "drop" } }, "faults.kind is not known"],
  [{ alpn: "http2" }, 'alpn must be "h2"'],
  [{ seed: 1 }, "seed is not known"]
])("a bad option is refused by name: %j", ([options, expected]) =>
  Effect.map(Effect.flip(MockSocket.makeServer({}, options)), (error) => {
    expect(error).toMatchObject({ _tag: "ConnectionError", reason: "InvalidOptions" })
    expect(error.message).toContain(`the option ${expected}`)
  })
)
