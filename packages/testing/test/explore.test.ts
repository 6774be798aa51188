import { pbkdf2 } from "node:crypto"
import { readFile } from "node:fs/promises"
import { setTimeout as realDelay } from "node:timers/promises"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Clock, Data, Deferred, Effect, Fiber, Layer, Logger, Random, Schedule, Stream } from "effect"
import { Connection, GunHttpClient, HttpCache, Pool } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"
import { vi } from "vitest"
import { gunOn, textOf, URL, VERSIONS, withServer } from "./rig.js"

const { explore } = MockSocket
const ROUTES = { "/": "ok" }
const ONE = { maxFaults: 1 }

/** A test of an app that is a generator of a pool and a server. */
const testOf =
  (app, routes: MockSocket.Routes = ROUTES, poolOptions?) =>
  (faults) =>
    withServer(routes, { faults }, app, poolOptions)

const post = (pool) => Effect.ignore(textOf(pool.post(URL)))

const blindRetry = testOf(function* (pool, server) {
  yield* Effect.ignore(Effect.retry(pool.post(URL), Schedule.jittered(Schedule.spaced("1 minute"))))
  expect((yield* server.requests).length).toBeLessThan(2)
})

/** The faults that each run met, as its server tells them. */
const faultsMet = (routes, options, app, exploring) =>
  Effect.gen(function* () {
    const met = []
    const body = function* (pool, server) {
      yield* Effect.ignore(Effect.timeout(Effect.scoped(app(pool)), "1 hour"))
      met.push((yield* server.story).flatMap((line) => line.split("FAULT: ").slice(1)).join(" + "))
    }
    const { runs } = yield* explore((faults) => withServer(routes, { ...options, faults }, body), exploring)
    expect(runs).toBe(met.length)
    expect(met.splice(0, 2)).toEqual(["", ""])
    return met
  })

describe.each(VERSIONS)("over $protocol", ({ protocol, alpn }) => {
  const breaks = (...places) => places.flatMap((place) => [`dropped ${place}`, `stalled ${place}`])
  const atTheStart = (closing) => [
    "refused",
    "stalled while opening",
    "answered 503, and did not run its handler",
    "split the response",
    ...(protocol === "http1"
      ? closing
      : ["refused the stream", "sent GOAWAY, and did not take the request", "took the request, and sent GOAWAY"]),
    ...breaks("before the request was read", "after its handler had run")
  ]
  const CLOSING = ["took the request, and closed the connection after it"]

  it.effect.each([
    ["a whole body", "ok", ["before the body", "inside the body"]],
    ["no body", { status: 204 }, []],
    [
      "events",
      { events: ["a", "b"] },
      [1, 2].flatMap((n) => [`before piece ${n}`, `inside piece ${n}`]),
      "before the end"
    ]
  ])("each fault strikes once at each point of %s", ([, response, ...places]) =>
    Effect.map(faultsMet({ "/": response }, { alpn }, post, ONE), (met) =>
      expect(met).toEqual([...atTheStart(CLOSING), ...breaks(...places.flat().map((it) => `in mid-response, ${it}`))])
    )
  )

  it.effect("and of a WebSocket", () => {
    const opened = Effect.flatMap(Connection.open(URL, { retry: false }), (it) => WebSocket.upgrade(it, "/"))
    const talk = Effect.flatMap(opened, (socket) =>
      Effect.zipRight(socket.send("hello"), Effect.zipRight(socket.receive, socket.close()))
    )
    const app = () => Effect.exit(Effect.scoped(talk))
    const places = ["client", "server"].map((side) => `in the open WebSocket, before the ${side}'s message 1`)
    return Effect.map(faultsMet({ "/": { webSocket: (it) => it.echo } }, { alpn }, app, ONE), (met) =>
      expect(met).toEqual([...atTheStart([]), ...breaks(...places)])
    )
  })
})

it.effect("each pair runs once, after all the single faults, and a retry's points are among them", () => {
  const app = (pool) => Effect.retry(pool.post(URL), { times: 1 })
  const [before, after] = ["dropped before the request was read", "dropped after its handler had run"]
  return Effect.map(faultsMet({ "/": "" }, {}, app, { kinds: ["drop"], maxFaults: 3 }), (met) =>
    expect(met).toEqual([
      before,
      after,
      ...[before, after].flatMap((one) => [`${one} + ${before}`, `${one} + ${after}`])
    ])
  )
})

describe("a finding", () => {
  it.effect("has the test's message, its error, a story with its waits, and the faults as JSON", () =>
    Effect.gen(function* () {
      const test = testOf(function* (pool, server) {
        yield* Effect.retry(pool.post(URL), Schedule.spaced("90 seconds"))
        if ((yield* server.requests).length > 1) throw new RangeError("paid twice")
      })
      const finding = yield* Effect.flip(explore(test))
      expect(finding).toMatchObject({ _tag: "Finding", reason: "Failed", cause: expect.any(RangeError) })
      expect(finding.message.split("\n")).toEqual([
        "paid twice",
        "",
        "With 1 fault:",
        "  connection 1: opened",
        "  connection 1: POST /: FAULT: dropped after its handler had run",
        "  (1m 30s later)",
        "  connection 2: opened",
        "  connection 2: POST /: answered 200",
        "",
        'To run this case alone: { only: [{"kind":"drop","at":"POST /","nth":1,"when":"after"}] }'
      ])
      expect(finding.story).toHaveLength(5)
      const again = yield* Effect.flip(explore(test, { only: JSON.parse(JSON.stringify(finding.faults)) }))
      expect(again.message).toBe(finding.message)
    })
  )

  it("is the same every time, with jitter, on the live clock and under fake timers", async () => {
    const find = () => Effect.runPromise(Effect.flip(explore(blindRetry)))
    const { message } = await find()
    expect(message).toContain("later)")
    vi.useFakeTimers()
    expect((await find().finally(() => vi.useRealTimers())).message).toBe(message)
  })

  class Unpaid extends Data.TaggedError("Unpaid") {}

  it.effect.each([
    ["a failure", Effect.fail("no luck"), "no luck"],
    ["an error with no message", Effect.fail(new Unpaid({ order: 7 })), /(?=.*Unpaid)(?=.*"order":7)/],
    ["a defect", Effect.dieMessage("broken"), "broken"],
    ["an interruption", Effect.interrupt, /interrupt/i]
  ])("is made of %s, and says so if it needs no fault", ([, test, message]) =>
    Effect.map(Effect.flip(explore(() => test)), (finding) => {
      expect(finding).toMatchObject({ reason: "Failed", faults: [] })
      expect(finding.message).toMatch(message)
      expect(finding.message).toContain("With no fault")
    })
  )

  it.effect("is made of a route's failure that only a fault leads to, though the app then waits for ever", () => {
    const test = testOf(function* (pool) {
      yield* Effect.catchAll(pool.post(URL), () => Effect.zipRight(Effect.exit(pool.get(`${URL}/no`)), Effect.never))
    })
    return Effect.map(Effect.flip(explore(test)), ({ message, faults }) => {
      expect(message).toContain("no route matches GET /no")
      expect(faults).toHaveLength(1)
    })
  })

  it.effect("tells of every server of the test", () => {
    const test = (faults) =>
      Effect.zipRight(
        testOf(function* (pool) {
          yield* post(pool)
        })(faults),
        blindRetry(faults)
      )
    return Effect.map(Effect.flip(explore(test)), ({ story, faults }) => {
      expect(faults).toEqual([{ kind: "drop", at: "POST /", nth: 2, when: "after" }])
      expect(story).toContain("server 2, connection 2: POST /: answered 200")
    })
  })
})

describe("a test that would never end is a finding", () => {
  const spin = Effect.suspend(() => spin)

  it.effect.each([
    ["waits for nothing", () => Effect.never, "every fiber is waiting"],
    ["cannot be interrupted", () => Effect.uninterruptible(Effect.never), "every fiber is waiting"],
    ["polls", () => Effect.forever(Effect.sleep("1 hour")), "still waiting after 41d"],
    ["asks again and again", (pool) => Effect.forever(post(pool)), "over 1000 requests"],
    ["spins", () => spin, "steps"],
    [
      "leaves a fiber that cannot be ended",
      () => Effect.zipRight(Effect.forkDaemon(Effect.uninterruptible(Effect.never)), Effect.sleep(1)),
      "does not end when it is interrupted"
    ]
  ])("if it %s", ([, app, why]) => {
    const test = testOf(function* (pool) {
      yield* app(pool)
    })
    return Effect.map(Effect.flip(explore(test, { only: [] })), ({ reason, message }) => {
      expect(reason).toBe("Stuck")
      expect(message).toContain(why)
      expect(message.split("\n").length).toBeLessThan(50)
    })
  })
})

describe("a test that does not behave the same twice is reported as that", () => {
  it.effect.each([
    ["fails from its second run on", (run) => Effect.sync(() => expect(run).toBe(1)), "passed, and then failed"],
    ["fails only at first", (run) => Effect.sync(() => expect(run).not.toBe(1)), "and then passed"],
    ["fails once, much later", (run) => Effect.sync(() => expect(run).not.toBe(6)), "and then passed"],
    ["fails once its state has built up", (run) => Effect.sync(() => expect(run).toBeLessThan(6)), "and then failed"],
    ["asks for more at first", (run, pool) => (run === 1 ? post(pool) : Effect.void), "came to POST / number 2"],
    ["asks for less later on", (run, pool) => (run < 6 ? post(pool) : Effect.void), "came to POST / number 2"]
  ])("if it %s", ([, more, how]) => {
    let runs = 0
    const test = testOf(function* (pool) {
      yield* Effect.zipRight(post(pool), more(++runs, pool))
    })
    return Effect.map(Effect.flip(explore(test, ONE)), ({ reason, message }) => {
      expect(reason).toBe("Unrepeatable")
      expect(message).toContain(how)
    })
  })
})

it.effect("a server whose real speed varies, so that a response is at times left unfinished, is no finding", () => {
  let calls = 0
  const slow = () => Effect.promise(() => realDelay(++calls % 3 === 1 ? 0 : 15, "piece"))
  const routes = { "/slow": () => ({ stream: Stream.fromEffect(slow()) }) }
  const app = function* (pool) {
    yield* Effect.ignore(pool.get(`${URL}/slow`))
    yield* Effect.promise(() => realDelay(7))
  }
  return Effect.map(explore(testOf(app, routes), ONE), ({ runs }) => expect(runs).toBeGreaterThan(10))
})

describe("it does not pass in silence", () => {
  it.effect("when the server was not given the faults", () =>
    Effect.map(Effect.flip(explore(() => blindRetry(undefined))), ({ reason, message }) =>
      expect([reason, message]).toEqual(["Unreached", expect.stringContaining("give them to makeServer")])
    )
  )

  it.effect("when no fault of only strikes", () => {
    const only = [{ kind: "drop", at: "POST /old", nth: 1, when: "after" }]
    return Effect.map(Effect.flip(explore(blindRetry, { only })), ({ reason, message }) =>
      expect([reason, message]).toEqual(["Unreached", expect.stringContaining("never came to POST /old number 1")])
    )
  })

  it.effect("when there are too many cases", () => {
    const test = testOf(
      function* (pool) {
        yield* post(pool)
      },
      { "/": { events: Array(5000).fill("a") } }
    )
    return Effect.map(Effect.flip(explore(test)), ({ reason, message }) =>
      expect([reason, message]).toEqual([
        "TooManyCases",
        expect.stringContaining("more than 20000 cases of up to 1 fault")
      ])
    )
  })

  it.effect.each([
    [{ maxFaults: -1 }, "maxFaults must be an integer of at least 0"],
    [{ kinds: ["dorp"] }, 'kinds must be a list of one or more of "drop"'],
    [{ only: "[]" }, "only must be the faults of a finding"],
    [{ only: [undefined] }, "only[0] must be an object"],
    [{ only: [{ kind: "drop", at: "GET /", when: "after" }] }, "only[0].nth must be an integer"],
    [{ seed: 1 }, "seed is not known"]
  ])("with a bad option: %j", ([options, expected]) =>
    Effect.map(Effect.flip(explore(blindRetry, options)), ({ reason, message }) =>
      expect([reason, message]).toEqual(["InvalidOptions", expect.stringContaining(expected)])
    )
  )
})

describe("the clock", () => {
  /** Explores something that must take no time, beside a timeout that would show it. */
  const takesNoTime = (app, routes?) => {
    const test = testOf(function* (pool) {
      yield* Effect.timeout(app(pool), "1 minute")
      expect(yield* Clock.currentTimeMillis).toBe(0)
      yield* post(pool)
    }, routes)
    return explore(test, { maxFaults: 0 })
  }

  it.effect("skips waits of any length, and wakes sleepers in order", () => {
    const test = testOf(function* (pool) {
      const woken = []
      const nap = (days) => Effect.map(Effect.sleep(`${days} days`), () => woken.push(days))
      yield* Effect.forEach([400, 1, 30], nap, { concurrency: "unbounded" })
      expect([woken, yield* Clock.currentTimeMillis]).toEqual([[1, 30, 400], 400 * 86_400_000])
      yield* post(pool)
    })
    return explore(test, ONE)
  })

  it.effect.each([
    ["a file is read", () => Effect.promise(() => readFile(fileURLToPath(import.meta.url)))],
    ["a key is derived", () => Effect.promise(() => promisify(pbkdf2)("a", "b", 20_000, 32, "sha256"))],
    ["a real timer runs", () => Effect.async((resume) => void setTimeout(() => resume(Effect.void), 30))],
    ["a cache's code is loaded", () => HttpCache.make()]
  ])("stands still while %s", ([, app]) => takesNoTime(app))

  // A timer that does not hold the process stands for a database, of which nothing is seen but the promise.
  const unseen = Effect.promise(() => realDelay(30, "ok", { ref: false }))

  it.effect.each([
    ["a route's promise", () => unseen],
    ["one of a fiber that it forks", () => Effect.map(Effect.all([unseen, unseen], { concurrency: 2 }), String)],
    ["that of a web handler", MockSocket.fromFetch(async () => new Response(await Effect.runPromise(unseen)))]
  ])("stands still while %s is pending", ([, handler]) => {
    const test = testOf(
      function* (pool) {
        yield* textOf(pool.get(URL, { timeout: 1 }))
        expect(yield* Clock.currentTimeMillis).toBe(0)
      },
      { "/": handler }
    )
    return Effect.map(explore(test, { maxFaults: 0 }), ({ runs }) => expect(runs).toBe(2))
  })

  it.effect("does not take an app's slow promise for a finding", () => takesNoTime(() => unseen))

  it.effect("nor a module that takes long to load for the first time", () => {
    let loading: Promise<string> | undefined
    const load = () => (loading ??= realDelay(1200, "ok", { ref: false }))
    return takesNoTime(() => Effect.promise(load))
  })

  it.effect("moves while a route sleeps", () => {
    const test = testOf(
      function* (pool) {
        yield* textOf(pool.get(URL))
        expect(yield* Clock.currentTimeMillis).toBe(7000)
      },
      { "/": () => Effect.zipRight(unseen, Effect.delay(Effect.succeed({ delay: "4 seconds" }), "3 seconds")) }
    )
    return explore(test, { maxFaults: 0 })
  })

  it.effect("moves while the promise of pool.fetch waits for a timeout and a retry", () => {
    const app = function* (pool) {
      expect(yield* Effect.promise(async () => (await pool.fetch(URL)).status)).toBe(200)
    }
    return explore(testOf(app, { "/": "" }, Pool.recommended), ONE)
  })

  it.effect("times the HttpClient Layer", () =>
    explore(
      (faults) =>
        Effect.flatMap(MockSocket.makeServer({ "/": "" }, { faults }), (server) =>
          Effect.provide(HttpClient.get(URL), Layer.provide(GunHttpClient.layer(Pool.recommended), gunOn(server)))
        ),
      ONE
    )
  )
})

describe("between runs", () => {
  it.effect("no fiber is left, and finalizers may sleep", () =>
    Effect.gen(function* () {
      let alive = 0
      const leave = Effect.delay(
        Effect.sync(() => alive--),
        "1 hour"
      )
      const test = testOf(function* (pool) {
        expect(alive++).toBe(0)
        yield* Effect.forkDaemon(Effect.ensuring(Stream.runDrain(Stream.tick("1 minute")), leave))
        yield* post(pool)
      })
      yield* explore(test, ONE)
      expect(alive).toBe(0)
    })
  )

  it.effect("the Scope is closed, and Random starts afresh", () =>
    Effect.gen(function* () {
      const [numbers, events] = [new Set(), []]
      const test = (faults) =>
        Effect.gen(function* () {
          numbers.add(yield* Random.next)
          yield* Effect.acquireRelease(
            Effect.sync(() => events.push("open")),
            () => Effect.sync(() => events.push("close"))
          )
          yield* blindRetry(faults)
        })
      yield* explore(test, { maxFaults: 0 })
      expect([numbers.size, events]).toEqual([1, ["open", "close", "open", "close"]])
    })
  )

  it.effect("nothing is logged, except under only", () => {
    const lines = []
    const logger = Logger.replace(
      Logger.defaultLogger,
      Logger.make(({ message }) => void lines.push(String(message)))
    )
    const logging = (what) => (faults) => Effect.zipRight(Effect.logWarning(what), blindRetry(faults))
    const both = Effect.zipRight(explore(logging("all"), { maxFaults: 0 }), explore(logging("one"), { only: [] }))
    return Effect.map(Effect.provide(both, logger), () => expect(lines).toEqual(["one"]))
  })

  it.effect("an interruption ends the run that is under way", () =>
    Effect.gen(function* () {
      const begun = yield* Deferred.make()
      let ended = 0
      const test = () =>
        Effect.ensuring(
          Effect.zipRight(Deferred.succeed(begun, 0), Effect.never),
          Effect.sync(() => ended++)
        )
      const fiber = yield* Effect.fork(explore(test))
      yield* Deferred.await(begun)
      yield* Fiber.interrupt(fiber)
      expect(ended).toBe(1)
    })
  )

  it.effect("explorations side by side do not disturb each other", () =>
    Effect.map(
      Effect.all(
        [1, 2].map(() => Effect.flip(explore(blindRetry))),
        { concurrency: 2 }
      ),
      ([one, other]) => expect([one.reason, one.message]).toEqual(["Failed", other.message])
    )
  )
})
