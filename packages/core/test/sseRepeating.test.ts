/** A feed never makes the server act twice, and outwaits a server that holds its headers until the first event. */
import { FetchHttpClient, HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Schedule, Stream } from "effect"
import { GunHttpClient, Pool, Sse } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, mockNetwork } from "../../../test/support/mock.js"
import { httpServer } from "../../../test/support/servers.js"
import { collect, EVENT_STREAM } from "./eventStreams.js"

const URL = "http://a.test/chat"
const HEAD = "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n"
const chunk = (text) => `${text.length.toString(16)}\r\n${text}\r\n`

/** Follows a feed whose request is `ask`, on a pool. */
const follow = (ask, poolOptions?, networkOptions?) =>
  Effect.gen(function* () {
    const network = yield* mockNetwork(networkOptions)
    const pool = yield* network.provide(Pool.make(poolOptions))
    const client = Context.get(yield* Layer.build(GunHttpClient.layerFromPool(pool)), HttpClient.HttpClient)
    const seen = []
    let runs = 0
    const request = (headers) => {
      runs++
      return ask({ pool, client }, headers)
    }
    const events = Sse.reconnecting(request, { retry: Schedule.spaced(1000) })
    const done = yield* begin(
      Effect.either(Stream.runForEach(events, ({ data }) => Effect.sync(() => seen.push(data))))
    )
    const asked = Effect.tap(network.accept, (peer) => MockSocket.readRequest(peer))
    return { network, asked, seen, done, runs: () => runs }
  })

const post = ({ pool }, headers) => pool.post(URL, { headers, json: {} })
const get = ({ pool }, headers) => pool.get(URL, { headers })
const cutAfter = (wire) => (peer) => Effect.all([peer.send(HEAD + chunk(wire)), advance(0), peer.drop])

describe.each([
  ["a pool", post],
  ["a pool, without the feed's headers", ({ pool }) => pool.post(URL, { json: {} })],
  ["an HttpClient", ({ client }, headers) => client.post(URL, { headers })]
])("a POST on %s", (_, ask) => {
  it.scoped.each([
    ["is cut after an event with no id", cutAfter("data: Hel\n\n"), "Left", ["Hel"]],
    ["is cut before its headers", (peer) => peer.drop, "Left", []],
    ["is answered with a 500", (peer) => MockSocket.respond(peer, { status: 500 }), "Left", []],
    ["comes to its end", (peer) => peer.send(HEAD + chunk("data: all\n\n") + chunk("")), "Right", ["all"]]
  ])("is not sent again if it %s", ([, serve, outcome, events]) =>
    Effect.gen(function* () {
      const { asked, seen, done, runs } = yield* follow(ask)
      yield* serve(yield* asked)
      yield* advance("1 minute")
      expect([(yield* done)._tag, seen, runs()]).toEqual([outcome, events, 1])
    })
  )

  it.scoped("is sent again if it never left", () =>
    Effect.gen(function* () {
      const { runs } = yield* follow(ask, {}, { onConnect: () => "refuse" })
      yield* advance(1000)
      expect(runs()).toBe(2)
    })
  )
})

it.scoped.each([
  ["can resume from an id", post, "id: 1\ndata: a\n\n"],
  ["has an idempotency key", (on, headers) => post(on, { ...headers, "idempotency-key": "k" }), "data: a\n\n"],
  ["is said to be idempotent", ({ pool }, headers) => pool.post(URL, { headers, idempotent: true }), "data: a\n\n"]
])("a POST that %s is sent again", ([, ask, wire]) =>
  Effect.gen(function* () {
    const { asked, runs } = yield* follow(ask)
    yield* cutAfter(wire)(yield* asked)
    yield* advance(1000)
    expect(runs()).toBe(2)
  })
)

it.scoped("a POST that was redirected to its stream is not sent again", () =>
  Effect.gen(function* () {
    const { network, asked, done, runs } = yield* follow(post, { maxRedirects: 1 })
    yield* answer(yield* network.accept, { status: 303, headers: { location: "http://b.test/stream" } })
    yield* cutAfter("data: a\n\n")(yield* asked)
    yield* advance("1 minute")
    expect([(yield* done)._tag, runs()]).toEqual(["Left", 1])
  })
)

it.scopedLive("a POST on Effect's own client is not sent again either", () =>
  Effect.gen(function* () {
    let posts = 0
    const { url } = yield* httpServer((_, response) =>
      response.writeHead(200, EVENT_STREAM).end(`data: ${++posts}\n\n`)
    )
    const events = Sse.reconnecting((headers) => HttpClient.post(url, { headers }), { retry: Schedule.recurs(2) })
    expect(yield* collect(Stream.take(events, 2))).toMatchObject([{ data: "1" }])
  }).pipe(Effect.provide(FetchHttpClient.layer))
)

describe("headers that are held until the first event", () => {
  const pass = (minutes) => Effect.replicateEffect(advance("30 seconds"), minutes * 2)

  it.scoped.each([
    ["a GET on a default pool", get, {}],
    ["a GET on Pool.recommended", get, Pool.recommended],
    ["a POST on Pool.recommended", post, Pool.recommended]
  ])("are waited for by %s", ([, ask, options]) =>
    Effect.gen(function* () {
      const { network, asked, seen } = yield* follow(ask, options)
      const peer = yield* asked
      yield* pass(20)
      yield* peer.send(HEAD + chunk("data: late\n\n"))
      yield* advance(0)
      expect([seen, (yield* network.attempts).length]).toEqual([["late"], 1])
    })
  )

  it.scoped.each([
    ["the request's own timeout", ({ pool }, headers) => pool.get(URL, { headers, timeout: "1 minute" }), {}],
    ["streamTimeout", get, { timeout: "30 seconds", streamTimeout: "1 minute" }],
    ["a streamTimeout that is shorter than timeout", get, { timeout: "5 minutes", streamTimeout: "1 minute" }],
    ["a streamTimeout that is no multiple of timeout", get, { timeout: "45 seconds", streamTimeout: "1 minute" }],
    ["streamTimeout, when there is no timeout", get, { timeout: false, streamTimeout: "1 minute" }],
    ["timeout, for a request that is not the feed's", ({ pool }) => pool.get(URL), { timeout: "1 minute" }]
  ])("are limited by %s", ([, ask, options]) =>
    Effect.gen(function* () {
      const { asked, runs } = yield* follow(ask, options)
      yield* asked
      yield* pass(0.5)
      yield* advance(29_000)
      expect(runs()).toBe(1)
      yield* Effect.replicateEffect(advance(1000), 2)
      expect(runs()).toBe(2)
    })
  )

  it.scoped("do not excuse a connection that never comes", () =>
    Effect.gen(function* () {
      const { runs } = yield* follow(get, { timeout: "30 seconds" }, { onConnect: () => "stall" })
      yield* pass(1)
      expect(runs()).toBeGreaterThan(1)
    })
  )
})
