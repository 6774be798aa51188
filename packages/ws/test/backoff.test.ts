import { expect, it } from "@effect/vitest"
import { NodeGun } from "@effect-gun/node"
import { Effect, Schedule, Stream } from "effect"
import { advance, answer, begin } from "../../../test/support/mock.js"
import { wsServer } from "../../../test/support/webSocketServers.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { withLog } from "./warnings.js"

const URL = "ws://example.test/feed"

it.scoped("the default Schedule backs off from a server that sends and closes, until a socket has lasted", () =>
  withLog(function* (lines) {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(URL))
    const serve = (millis) =>
      Effect.gen(function* () {
        const server = yield* net.acceptWebSocket()
        yield* server.send("m")
        yield* feed.receive
        yield* advance(millis)
        yield* server.close(1013)
      })
    for (let round = 0; round < 4; round++) {
      yield* serve(0)
      yield* advance(250 * 2 ** round * 0.75)
      expect(yield* net.attempts).toHaveLength(round + 1)
      yield* advance(250 * 2 ** round * 0.5)
    }
    yield* serve(1000)
    yield* advance(310)
    expect(yield* net.attempts).toHaveLength(6)
    expect(lines).toEqual(Array(4).fill(expect.stringContaining("closed by the server (1013)")))
  })
)

it.scoped("awaitUp outwaits twenty refusals, though the Schedule's delays grow past half an hour", () =>
  withLog(function* () {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry: Schedule.exponential(5) }))
    const up = yield* begin(feed.awaitUp)
    for (let attempt = 0; attempt < 20; attempt++) {
      yield* answer(yield* net.accept, { status: 502 })
      yield* advance(5 * 2 ** attempt)
    }
    yield* net.acceptWebSocket()
    expect([(yield* up)._tag, (yield* net.attempts).length]).toEqual(["Up", 21])
  })
)

it.scoped.each([
  ["seconds", "20", undefined, 20_000],
  ["a date", "Thu, 01 Jan 1970 00:00:20 GMT", Schedule.spaced(10), 20_000],
  ["less than the Schedule's delay", "1", Schedule.spaced(3000), 3000],
  ["over an hour", "99999", Schedule.spaced(10), 3_600_000],
  ["nonsense", "soon", Schedule.spaced(10), 10]
])("a Retry-After that is %s", ([, value, retry, millis]) =>
  withLog(function* () {
    const net = yield* network()
    yield* net.provide(WebSocket.reconnecting(URL, { retry }))
    yield* answer(yield* net.accept, { status: 429, headers: { "retry-after": value } })
    yield* advance(0)
    yield* advance(millis - 1)
    expect(yield* net.attempts).toHaveLength(1)
    yield* advance(1)
    expect(yield* net.attempts).toHaveLength(2)
  })
)

it.scoped("failed attempts are logged at a bounded rate, with a count of the rest, and without a user's error", () =>
  withLog(function* (lines) {
    const headers = Effect.fail({ _tag: "NoToken", message: "s3cret" })
    yield* (yield* network()).provide(WebSocket.reconnecting(URL, { headers, retry: Schedule.spaced(500) }))
    yield* Effect.replicateEffect(advance(500), 22)
    expect(lines).toHaveLength(6)
    expect(lines[5]).toMatch(/example.test:80: .* failed with NoToken \(and 1[56] more/)
    expect(lines.join()).not.toContain("s3cret")
  })
)

it.scopedLive("a 401 from the ws server is logged, with no credential", () =>
  withLog(function* (lines) {
    const { url } = yield* wsServer({ verifyClient: (_, done) => done(false, 401, "bad token s3cret") })
    const options = { retry: Schedule.recurs(1), headers: { authorization: "Bearer s3cret" } }
    const feed = yield* WebSocket.reconnecting(`${url}/s3cret?key=s3cret`, options)
    expect((yield* Effect.flip(Stream.runDrain(feed.messages))).status).toBe(401)
    expect(lines).toEqual([expect.stringMatching(/127\.0\.0\.1:\d+.* 401/)])
    expect(lines.join()).not.toContain("s3cret")
  }).pipe(Effect.provide(NodeGun.layer))
)
