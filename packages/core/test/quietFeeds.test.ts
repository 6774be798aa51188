/** A healthy event stream neither ends nor slows down for what it did or did not send, and a failing one says so. */
import { expect, it } from "@effect/vitest"
import { Clock, Effect, Schedule, Stream } from "effect"
import { Sse } from "effect-gun"
import { captureLogs } from "../../../test/support/logs.js"
import { advance, answer, begin, connected } from "../../../test/support/mock.js"
import { collect, EVENT_STREAM, fake } from "./eventStreams.js"

/** Gives these responses in turn and then a 204, and notes when each was asked for, and from which id. */
const feed = (responses, options?) =>
  Effect.gen(function* () {
    const times = []
    const ids = []
    const request = (headers) =>
      Effect.map(Clock.currentTimeMillis, (now) => {
        ids.push(headers["last-event-id"])
        return responses[times.push(now) - 1] ?? { ...fake(""), status: 204 }
      })
    const done = yield* begin(Effect.either(collect(Sse.reconnecting(request, options))))
    return { times, ids, done }
  })

const pass = (seconds) => Effect.replicateEffect(advance(1000), seconds)

const silentFor = (millis) => ({ ...fake(""), stream: Stream.drain(Stream.fromEffect(Effect.sleep(millis))) })
const cutAfter = (wire) => ({ ...fake(""), stream: Stream.concat(fake(wire).stream, Stream.fail("cut")) })
const twice = Schedule.intersect(Schedule.recurs(2), Schedule.exponential(1000))

it.scoped.each([
  ["stays open in silence", silentFor(2000), [0, 3000, 6000, 9000, 12_000]],
  ["ends after a comment", fake(": nothing new\n\n"), [0, 1000, 2000, 3000, 4000]],
  ["ends after an id", fake("id: 1\n\n"), [0, 1000, 2000, 3000, 4000]]
])("a feed that %s starts its Schedule afresh", ([, response, expected]) =>
  Effect.gen(function* () {
    const { times, done } = yield* feed(Array(4).fill(response), { retry: twice })
    yield* pass(12)
    expect([(yield* done)._tag, times]).toEqual(["Right", expected])
  })
)

it.scoped.each([
  ["is empty", fake("")],
  ["is cut at once", cutAfter(": hello\n\n")]
])("a feed that %s each time uses up its Schedule", ([, response]) =>
  Effect.gen(function* () {
    const { times, done } = yield* feed(Array(4).fill(response), { retry: twice })
    yield* pass(4)
    expect([(yield* done)._tag, times]).toEqual(["Left", [0, 1000, 3000]])
  })
)

it.scoped("retry: 0 with no event is not a busy loop", () =>
  Effect.gen(function* () {
    const { times } = yield* feed(Array(9).fill(fake("retry: 0\n\n")))
    yield* advance(100)
    expect(times).toEqual([0, 100])
  })
)

it.scoped("clients that failed together come back apart, and none later than the Schedule's own delay", () =>
  Effect.gen(function* () {
    const clients = yield* Effect.replicateEffect(feed([fake("")]), 20)
    yield* advance(799)
    expect(clients.filter(({ times }) => times.length > 1)).toEqual([])
    yield* Effect.replicateEffect(advance(67), 3)
    const delays = clients.map(({ times }) => times[1])
    expect([Math.max(...delays) <= 1000, new Set(delays).size > 1]).toEqual([true, true])
  })
)

it.scoped("headers that come too late for the request's own timeout are logged, without the query", () => {
  const logs = captureLogs()
  return Effect.gen(function* () {
    const { connection } = yield* connected()
    yield* begin(collect(Sse.reconnecting((headers) => connection.get("/feed?token=hush", { headers, timeout: 5000 }))))
    yield* advance(5000)
    expect(logs.lines).toEqual([expect.stringMatching(/tried again in \d+ ms: .*\[GET \/feed\]/)])
    expect(logs.lines[0]).not.toContain("hush")
  }).pipe(logs.provide)
})

it.scoped("a Retry-After date counts from the server's own Date", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    yield* begin(collect(Sse.reconnecting((headers) => connection.get("/", { headers }))))
    const dates = { date: "Mon, 01 Jan 2001 00:00:00 GMT", "retry-after": "Mon, 01 Jan 2001 00:00:07 GMT" }
    yield* answer(peer, { status: 503, headers: { ...EVENT_STREAM, ...dates } })
    yield* advance(6999)
    expect(yield* peer.unread).toBe(0)
    yield* advance(1)
    expect(yield* peer.unread).toBeGreaterThan(0)
  })
)
