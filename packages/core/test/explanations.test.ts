/** What a user got wrong is named, with its cure. */
import { gzipSync } from "node:zlib"
import { expect, it } from "@effect/vitest"
import { Effect, Queue } from "effect"
import { Progress, Sse, Tunnel } from "effect-gun"
import { advance, answer, begin, connected, readHead } from "../../../test/support/mock.js"
import { collect, fake } from "./eventStreams.js"

it.scoped.each([
  ["a misspelt option", (api) => api.get("/", { timeuot: 5 }), /timeuot .* use one of .*timeout/],
  ["a pool's option on a connection", (api) => api.get("/", { maxRedirects: 1 }), /maxRedirects/],
  ["an option of a tunnel", (api) => Tunnel.upgrade(api, "/", "x", { query: {} }), /query/],
  [
    "an option of Progress.upload",
    (api) => api.put("/", { body: Progress.upload("a", () => Effect.void, { size: 1 }) }),
    /size/
  ],
  ["replyTo on a verb", (api, replyTo) => api.get("/", { replyTo }), /replyTo .* start/],
  ["replyTo on request", (api, replyTo) => api.request({ method: "GET", path: "/", replyTo }), /replyTo .* start/],
  ["url on a connection", (api) => api.request({ method: "GET", path: "/", url: "/b" }), /url .* path/],
  ["trailers on start", (api) => api.start({ method: "GET", path: "/", trailers: {} }), /trailers .* exchange.end/]
])("%s is refused unsent", ([, send, cure]) =>
  Effect.gen(function* () {
    const { connection } = yield* connected()
    const error = yield* Effect.flip(send(connection, yield* Queue.unbounded()))
    expect(error).toMatchObject({ reason: "InvalidRequest", unprocessed: true, message: expect.stringMatching(cure) })
    expect(yield* connection.info).toMatchObject({ active: 0, queued: 0 })
  })
)

const noContent = () => Effect.succeed({ ...fake(""), status: 204 })

it.effect.each([
  ["Sse.events", () => collect(Sse.events(fake(""), { timeout: 1 })), /timeout .* maxEventSize/],
  ["Sse.forEach", () => Sse.forEach(fake(""), () => Effect.void, { retry: 1 }), /retry is not known/],
  ["Sse.reconnecting", () => collect(Sse.reconnecting(noContent, { retries: 1 })), /retries .* retry, lastEventId/],
  ["Progress.upload", () => collect(Progress.upload("a", () => Effect.void, { size: 1 })), /size .* total/]
])("an option that %s does not know is refused", ([, run, cure]) =>
  Effect.map(Effect.flip(run()), (error) => expect(error.message).toMatch(cure))
)

it.effect.each(["retry", "lastEventId"])("a bad %s of Sse.reconnecting is refused by name", (name) =>
  Effect.map(Effect.flip(collect(Sse.reconnecting(noContent, { [name]: 3 }))), (error) =>
    expect([error.reason, error.message]).toEqual(["InvalidRequest", expect.stringContaining(`option ${name}`)])
  )
)

it.scoped("known options, and undefined ones, are taken", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const response = yield* begin(
      connection.request({ method: "PUT", path: "/", body: "", timeout: 5, other: undefined })
    )
    yield* answer(peer, "ok")
    expect((yield* response).status).toBe(200)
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
