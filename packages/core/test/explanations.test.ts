/** What a user got wrong is named, with its cure. */
import { gzipSync } from "node:zlib"
import { expect, it } from "@effect/vitest"
import { Effect, Logger, Queue } from "effect"
import { Progress, Sse } from "effect-gun"
import { advance, answer, begin, connected, readHead } from "../../../test/support/mock.js"
import { collect, fake } from "./eventStreams.js"

const logged = (effect) => {
  const lines = []
  const logger = Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ message }) => lines.push(String(message)))
  )
  return Effect.as(Effect.provide(effect, logger), lines)
}

const warningsOf = (send) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    yield* Effect.fork(Effect.forever(answer(peer, "ok")))
    const replyTo = yield* Queue.unbounded()
    return yield* logged(Effect.zipRight(send(connection, replyTo), send(connection, replyTo)))
  })

it.scoped.each([
  ["a misspelt option", (api) => api.get("/", { timeuot: 5 }), /timeuot .* use one of .*timeout/],
  ["replyTo on a verb", (api, replyTo) => api.get("/", { replyTo }), /replyTo .* start/],
  ["replyTo on request", (api, replyTo) => api.request({ method: "GET", path: "/", replyTo }), /replyTo .* start/],
  ["url on a connection", (api) => api.request({ method: "GET", path: "/", url: "/b" }), /url .* path/],
  ["trailers on start", (api) => api.start({ method: "GET", path: "/", trailers: {} }), /trailers .* exchange.end/]
])("%s logs one warning, and the request runs", ([, send, warning]) =>
  Effect.gen(function* () {
    expect(yield* warningsOf(send)).toEqual([expect.stringMatching(warning)])
  })
)

const noContent = () => Effect.succeed({ ...fake(""), status: 204 })

it.effect.each([
  [
    "Sse.events",
    () => collect(Sse.events(fake(""), { timeout: 1 })),
    /timeout .* maxEventSize, or set it on the request/
  ],
  ["Sse.forEach", () => Sse.forEach(fake(""), () => Effect.void, { retry: 1 }), /retry is ignored/],
  ["Sse.reconnecting", () => collect(Sse.reconnecting(noContent, { retries: 1 })), /retries .* retry, lastEventId/],
  ["Progress.upload", () => collect(Progress.upload("a", () => Effect.void, { size: 1 })), /size .* total/]
])("an option that %s does not know logs one warning", ([, run, warning]) =>
  Effect.map(logged(Effect.zipRight(run(), run())), (lines) => expect(lines).toEqual([expect.stringMatching(warning)]))
)

it.effect.each(["retry", "lastEventId"])("a bad %s of Sse.reconnecting is refused by name", (name) =>
  Effect.map(Effect.flip(collect(Sse.reconnecting(noContent, { [name]: 3 }))), (error) =>
    expect([error.reason, error.message]).toEqual(["InvalidRequest", expect.stringContaining(`option ${name}`)])
  )
)

it.scoped("known options, and undefined ones, log nothing", () =>
  Effect.gen(function* () {
    const send = (api) => api.request({ method: "PUT", path: "/", body: "", timeout: 5, other: undefined })
    expect(yield* warningsOf(send)).toEqual([])
  })
)

it.scoped.each([
  [{ status: 502, headers: { "content-type": "text/html" }, body: "<p>" }, "(status 502, content-type text/html)"],
  [
    { headers: { "content-encoding": "gzip" }, body: gzipSync("{}") },
    "(status 200, content-type missing, and content-encoding gzip needs the option decompress)"
  ]
])("a JSON failure describes the response (case %#)", ([response, description]) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const error = yield* begin(Effect.flip(Effect.flatMap(connection.get("/"), (got) => got.json)))
    yield* answer(peer, response)
    expect((yield* error).message).toContain(description)
  })
)

it.scoped.each([
  ["Queue", {}],
  ["Response", { http1: { pipelining: 2 } }]
])("a %s timeout behind an unread body says so", ([reason, options]) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected(options)
    const first = yield* begin(connection.get("/first"))
    yield* readHead(peer)
    yield* peer.send("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n")
    yield* first
    const second = yield* begin(Effect.flip(connection.get("/second")))
    yield* advance("5 seconds")
    expect(yield* second).toMatchObject({ reason, message: expect.stringContaining("behind 1 unread response body") })
  })
)
