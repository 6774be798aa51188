/** Small apps, each with a bug that only a bad network shows, and each mended. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Stream } from "effect"
import { Pool, Sse } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"
import { captureLogs } from "../../../test/support/logs.js"
import { gunOn, textOf, URL, VERSIONS } from "./rig.js"

const FEED = "wss://api.test/feed"

/** Runs an app against routes, and gives its result, or undefined if it failed. */
const against = (routes, options, app) =>
  Effect.flatMap(MockSocket.makeServer(routes, options), (server) =>
    Effect.provide(Effect.scoped(Effect.orElseSucceed(Effect.gen(app), () => undefined)), gunOn(server))
  )

const api = (options?) => Pool.make({ baseUrl: URL, failOnStatus: true, ...options })

/** A bank that knows a repeat by its key. */
const bankOf = (keys) => ({
  "POST /payments": ({ headers }) => {
    const key = headers.get("idempotency-key")
    if (key === undefined || !keys.includes(key)) keys.push(key)
    return { status: 201, json: {} }
  }
})

const WORDS = ["one", "two", "three"]

/** Each test is given whether the app is mended, and the options of its server. */
const BUGS = [
  {
    name: "a payment that is retried after any error",
    found: ["drop after POST /payments 1"],
    message: "payments: expected 2",
    *test(mended, options) {
      const payments = []
      yield* against(bankOf(payments), options, function* () {
        const bank = yield* api()
        yield* Effect.retry(bank.post("/payments"), { times: 2, while: (error) => !mended || error.unprocessed })
      })
      expect(payments.length, "payments").toBeLessThanOrEqual(1)
    }
  },
  {
    name: "an idempotency key that is made anew for each try",
    found: ["drop after POST /payments 1"],
    message: "payments: expected 2",
    kinds: ["drop", "unavailable"],
    *test(mended, options) {
      const payments = []
      yield* against(bankOf(payments), options, function* () {
        const bank = yield* api()
        const key = crypto.randomUUID()
        const headers = () => ({ "idempotency-key": mended ? key : crypto.randomUUID() })
        yield* Effect.retry(
          Effect.suspend(() => bank.post("/payments", { headers: headers() })),
          { times: 1 }
        )
      })
      expect(payments.length, "payments").toBeLessThanOrEqual(1)
    }
  },
  {
    name: "a cut stream that is taken for whole",
    found: ["drop before piece 1 POST /chat 1"],
    message: "the answer",
    *test(mended, options) {
      const answer = yield* against({ "POST /chat": { events: WORDS } }, options, function* () {
        const words = []
        const response = yield* (yield* api({ streamTimeout: "1 minute" })).post("/chat")
        const reading = Sse.forEach(response, ({ data }) => Effect.sync(() => words.push(data)))
        yield* mended ? reading : Effect.ignore(reading)
        return words
      })
      expect(answer ?? WORDS, "the answer").toEqual(WORDS)
    }
  },
  {
    name: "a subscription that is not sent again after a reconnection",
    found: ["drop before the client's message 1 GET /feed 1"],
    message: "would wait for ever",
    kinds: ["drop", "refuse"],
    *test(mended, options) {
      const quotes = (client, symbol) => Effect.forever(Effect.delay(client.send(`${symbol} 100`), "1 second"))
      const webSocket = (client) => Effect.flatMap(client.receive, (symbol) => quotes(client, symbol))
      const got = yield* against({ "/feed": { webSocket } }, options, function* () {
        const feed = yield* WebSocket.reconnecting(FEED)
        yield* mended ? feed.subscribe("ACME", "ACME") : feed.send("ACME")
        return [yield* feed.receive, yield* feed.receive]
      })
      expect(got).toEqual(["ACME 100", "ACME 100"])
    }
  },
  {
    name: "a payment that is made again when the question of whether it was made fails too",
    found: ["drop after POST /payments 1", "refuse before connect 2"],
    message: "payments: expected 2",
    kinds: ["drop", "refuse"],
    *test(mended, options) {
      const payments = []
      const routes = { ...bankOf(payments), "POST /inquiries": () => ({ json: payments.length > 0 }) }
      yield* against(routes, options, function* () {
        const bank = yield* api()
        const inquiry = Effect.flatMap(bank.post("/inquiries"), (response) => response.json)
        const wasPaid = mended ? inquiry : Effect.orElseSucceed(inquiry, () => false)
        const pay = bank.post("/payments")
        yield* Effect.catchAll(pay, () => Effect.flatMap(wasPaid, (paid) => (paid ? Effect.void : pay)))
      })
      expect(payments.length, "payments").toBeLessThanOrEqual(1)
    }
  },
  {
    name: "a 503 that is taken for a save",
    found: ["unavailable before PUT /notes/:id 1"],
    message: "saves",
    *test(mended, options) {
      let saves = 0
      const saved = yield* against({ "PUT /notes/:id": () => `${++saves}` }, options, function* () {
        return yield* (yield* api({ failOnStatus: mended })).put("/notes/1", { body: "milk" })
      })
      if (saved !== undefined) expect(saves, "saves").toBeGreaterThan(0)
    }
  },
  {
    name: "text that is decoded piece by piece",
    found: ["split after GET /name 1"],
    message: "the name",
    *test(mended, options) {
      const name = yield* against({ "/name": "Zoë" }, options, function* () {
        const { stream } = yield* (yield* api({ streamTimeout: "1 minute" })).get("/name")
        const decoder = new TextDecoder()
        return yield* Stream.runFold(stream, "", (text, piece) => text + decoder.decode(piece, { stream: mended }))
      })
      expect(name ?? "Zoë", "the name").toBe("Zoë")
    }
  },
  {
    name: "a feed that starts over when it reconnects",
    found: ["drop before piece 2 GET /events 1"],
    message: "the events",
    kinds: ["drop"],
    *test(mended, options) {
      const events = WORDS.map((data, at) => ({ id: at + 1, data }))
      const routes = {
        "/events": ({ headers }) => ({ events: events.slice(Number(headers.get("last-event-id") ?? 0)) })
      }
      const seen = yield* against(routes, options, function* () {
        const pool = yield* api({ streamTimeout: "1 minute" })
        const feed = Sse.reconnecting((headers) => pool.get("/events", mended ? { headers } : {}))
        return Array.from(yield* Stream.runCollect(Stream.take(feed, 3)), ({ data }) => data)
      })
      expect(seen, "the events").toEqual(WORDS)
    }
  },
  {
    name: "a stream with no timeout",
    found: ["stall before piece 1 GET /events 1"],
    message: "would wait for ever",
    *test(mended, options) {
      yield* against({ "/events": { events: ["one"] } }, options, function* () {
        const pool = yield* api(mended ? { streamTimeout: "1 minute" } : {})
        yield* Stream.runDrain(Sse.events(yield* pool.get("/events")))
      })
    }
  },
  {
    name: "a permit that a failure never gives back",
    found: ["refuse before connect 1"],
    message: "would wait for ever",
    kinds: ["refuse", "drop"],
    *test(mended, options) {
      yield* against({ "POST /jobs": "done" }, options, function* () {
        const [pool, permits] = [yield* api(), yield* Effect.makeSemaphore(1)]
        const job = textOf(pool.post("/jobs"))
        const limited = mended
          ? permits.withPermits(1)(job)
          : permits.take(1).pipe(Effect.zipRight(job), Effect.zipRight(permits.release(1)))
        yield* Effect.repeatN(Effect.ignore(limited), 1)
      })
    }
  },
  {
    name: "a resumed transfer that appends to what it had, whatever it asked for",
    found: ["drop inside the body GET /file 1"],
    message: "the file",
    kinds: ["drop"],
    *test(mended, options) {
      const routes = { "/file": ({ query }) => "abcdef".slice(Number(query.get("from"))) }
      const file = yield* against(routes, options, function* () {
        const pool = yield* api({ streamTimeout: "1 minute" })
        let text = ""
        const fetchRest = Effect.suspend(() => pool.get("/file", { query: { from: mended ? text.length : 0 } }))
        const save = (response) =>
          Stream.runForEach(Stream.decodeText(response.stream), (piece) => Effect.sync(() => (text += piece)))
        yield* Effect.retry(Effect.flatMap(fetchRest, save), Schedule.spaced("1 second"))
        return text
      })
      expect(file, "the file").toBe("abcdef")
    }
  }
]

for (const [at, { name, test, found, message, kinds }] of BUGS.entries()) {
  const explore = (mended, alpn, options?) =>
    MockSocket.explore((faults) => Effect.gen(() => test(mended, { alpn, faults })), options)

  describe(name, () => {
    it.effect.each(VERSIONS)("is found with the fewest faults, over $protocol", ({ alpn }) =>
      Effect.gen(function* () {
        const finding = yield* Effect.flip(explore(false, alpn, found.length > 1 ? { kinds } : {}))
        expect(finding.faults.map(({ kind, when, at, nth }) => `${kind} ${when} ${at} ${nth}`)).toEqual(found)
        expect(finding.message).toContain(message)
        expect(yield* captureLogs().provide(explore(true, alpn, { only: finding.faults }))).toEqual({ runs: 1 })
      })
    )

    // To keep the suite quick, the apps take turns at the two versions of HTTP.
    it.effect("passes once it is mended", () =>
      Effect.map(explore(true, VERSIONS[at % 2].alpn, { kinds }), ({ runs }) => expect(runs).toBeGreaterThan(10))
    )
  })
}
