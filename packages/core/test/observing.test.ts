/** What timings, spans, traceparent, request metrics and trace say of each attempt. */
import { HttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Exit, Fiber, Layer, Metric, Option, Schedule, Scope, Stream, Tracer } from "effect"
import { GunHttpClient, Pool } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { captureLogs } from "../../../test/support/logs.js"
import {
  advance,
  answer,
  begin,
  bodyOf,
  mockNetwork,
  readHead,
  servedPool,
  settle
} from "../../../test/support/mock.js"
import { byVersion } from "../../../test/support/version.js"

const HEAD = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\n"
const lookup = (_host, _options, done) => done(null, [{ address: "192.0.2.7", family: 4 }])

const opened = (options, networkOptions?) =>
  Effect.gen(function* () {
    const network = yield* mockNetwork(networkOptions)
    const pool = yield* network.provide(Pool.make({ baseUrl: "http://a.test", tcp: { lookup }, ...options }))
    return { network, pool }
  })

/** Runs `use` with the spans so far, by name. */
const traced = (use) =>
  Effect.gen(function* () {
    const spans = []
    const base = yield* Effect.tracer
    const span = (...args) => spans[spans.push(base.span(...args)) - 1]
    const named = (name) => spans.filter((each) => each.name === name)
    yield* Effect.provide(use(named), Layer.setTracer(Tracer.make({ context: (run) => run(), span })))
  })

const attributesOf = (span) => Object.fromEntries(span.attributes)
const parentOf = (span) => Option.getOrUndefined(span.parent)?.name

it.scoped("timings divide an attempt into phases, and a second request's wait for the connection is its queue", () =>
  Effect.gen(function* () {
    const twoAddresses = (_host, _options, done) =>
      done(
        null,
        ["192.0.2.1", "192.0.2.7"].map((address) => ({ address, family: 4 }))
      )
    const { network, pool } = yield* opened(
      { telemetry: { timings: true }, maxConnections: 1, tcp: { lookup: twoAddresses } },
      { onConnect: ({ number }) => (number === 1 ? "stall" : "accept") }
    )
    const first = yield* begin(pool.post("/", { body: Stream.fromEffect(Effect.as(Effect.sleep(40), "x")) }))
    const second = yield* begin(pool.get("/"))
    yield* advance(250)
    const peer = yield* network.accept
    yield* advance(40)
    yield* MockSocket.readRequest(peer)
    yield* advance(30)
    yield* peer.send(HEAD)
    const { timings, remoteAddress, text } = yield* first
    expect(remoteAddress).toEqual({ host: "192.0.2.7", port: 80 })
    expect(timings).toEqual({ queue: 0, dns: 0, connect: 250, tls: 0, send: 40, wait: 30, reused: false })
    yield* advance(20)
    yield* peer.send("ok")
    yield* text
    expect(timings).toMatchObject({ receive: 20, total: 340 })
    yield* answer(peer, { status: 204 })
    expect((yield* second).timings).toMatchObject({ queue: 340, connect: 0, wait: 0, total: 340, reused: true })
  })
)

it.scoped("without the option a response has its address and no timings", () =>
  Effect.gen(function* () {
    const response = yield* (yield* servedPool(() => "", { tcp: { lookup }, telemetry: { requestSpans: true } })).get(
      "/"
    )
    expect([response.remoteAddress.host, response.timings]).toEqual(["192.0.2.7", undefined])
  })
)

it.scoped("a retry, a redirect and a replay each have a span and a traceparent of their own", () =>
  traced((named) =>
    Effect.gen(function* () {
      const telemetry = { requestSpans: true, propagate: true, timings: true }
      const made = opened({ telemetry, retryRequests: Schedule.recurs(1), maxRedirects: 1 })
      const { network, pool } = yield* Effect.withSpan(made, "making")
      const response = yield* begin(Effect.withSpan(pool.get("/a"), "work"))
      const peer = yield* network.accept
      const sent = [
        yield* answer(peer, { status: 503 }),
        yield* answer(peer, { status: 307, headers: { location: "/b" } })
      ]
      sent.push(yield* MockSocket.readRequest(peer))
      yield* advance(100)
      yield* peer.drop
      sent.push(yield* answer(yield* network.accept, { status: 204 }))
      expect((yield* response).timings).toMatchObject({ total: 0, reused: false })

      const spans = named("GET")
      expect(spans.map(parentOf)).toEqual(Array(4).fill("work"))
      expect(sent.map(({ headers }) => headers.get("traceparent"))).toEqual(
        spans.map(({ traceId, spanId }) => `00-${traceId}-${spanId}-01`)
      )
      const peerAt = { "network.peer.address": "192.0.2.7", "network.protocol.version": "1.1" }
      expect(spans.map(attributesOf)).toMatchObject([
        { ...peerAt, "error.type": "503" },
        { ...peerAt, "http.request.resend_count": 1, "http.response.status_code": 307 },
        { ...peerAt, "http.request.resend_count": 2, "error.type": "DownError" },
        { ...peerAt, "http.request.resend_count": 3, "url.full": "http://a.test/b" }
      ])
      const connects = named("effect-gun.connect")
      expect(parentOf(connects[0])).toBe("work")
      expect(spans.map(({ links }) => links.map(({ span }) => connects.indexOf(span)))).toEqual([[0], [], [], [1]])
    })
  )
)

it.scoped.each([
  ["ends", ({ peer }) => peer.send("ok"), "Success"],
  ["is cut", ({ peer }) => peer.drop, "Failure"],
  ["is cancelled", ({ response }) => response.cancel, "Success"],
  ["is left unread as the pool closes", ({ scope }) => Scope.close(scope, Exit.void), "Success"],
  [
    "is being read as the pool closes",
    ({ scope, response }) => Effect.zipRight(begin(response.text), Scope.close(scope, Exit.void)),
    "Failure"
  ]
])("a span lasts until its body %s", ([, finish, exit]) =>
  traced((named) =>
    Effect.gen(function* () {
      const scope = yield* Scope.make()
      const { network, pool } = yield* Effect.provideService(
        opened({ telemetry: { requestSpans: true } }),
        Scope.Scope,
        scope
      )
      const pending = yield* begin(pool.get("/"))
      const peer = yield* network.accept
      yield* readHead(peer)
      yield* peer.send(HEAD)
      const response = yield* pending
      yield* advance(60_000)
      expect(named("GET")[0].status._tag).toBe("Started")
      yield* Effect.zipRight(finish({ peer, response, scope }), settle)
      const { status } = named("GET")[0]
      expect([status.exit._tag, status.endTime - status.startTime]).toEqual([exit, 60_000_000_000n])
    })
  )
)

it.scoped("of a chain of redirects, only the one that passes maxRedirects fails its span", () =>
  traced((named) =>
    Effect.gen(function* () {
      const looping = () => ({ status: 302, headers: { location: "/" } })
      const pool = yield* servedPool(looping, { maxRedirects: 2, telemetry: { requestSpans: true } })
      yield* Effect.flip(pool.get("/"))
      yield* pool.get("/", { maxRedirects: 0 })
      expect(named("GET").map(({ status }) => status.exit._tag)).toEqual(["Success", "Success", "Failure", "Success"])
      expect(attributesOf(named("GET")[2])).toMatchObject({ "effect_gun.error.reason": "Redirect" })
    })
  )
)

it.scoped("traceparent is the caller's without request spans, yields to the user's, and stays with the base URL", () =>
  Effect.gen(function* () {
    const pool = yield* servedPool(({ headers }) => headers.get("traceparent") ?? "none", {
      telemetry: { propagate: true }
    })
    const asked = (...request) => bodyOf(pool.get(...request))
    expect(yield* asked("/")).toBe("none")
    yield* Effect.gen(function* () {
      const { traceId, spanId } = yield* Effect.currentSpan
      expect(yield* asked("/")).toBe(`00-${traceId}-${spanId}-01`)
      expect(yield* asked("/", { headers: { TraceParent: "mine" } })).toBe("mine")
      expect(yield* asked("/", { headers: { traceparent: undefined } })).toBe("none")
      expect(yield* asked("http://other.test/")).toBe("none")
    }).pipe(Effect.withSpan("work"))
    expect(yield* Effect.withTracerEnabled(Effect.withSpan(asked("/"), "off"), false)).toBe("none")
  })
)

const TRACE_ID = "4bf92f3577b34da6a3ce929d0e0e4736"
const echoTraceparent = (telemetry) => servedPool(({ headers }) => headers.get("traceparent") ?? "none", { telemetry })
const unseen = Context.make(Tracer.DisablePropagation, true)

it.scoped.each([
  ["inside an unnamed Effect.fn", (get) => Effect.fn(() => get)(), TRACE_ID],
  [
    "inside a span that is not propagated",
    Effect.withSpan("local", { context: unseen, annotations: unseen }),
    TRACE_ID
  ],
  ["under a 64-bit id", (get) => get, TRACE_ID.slice(16)],
  ["under an id in upper case", (get) => get, TRACE_ID.toUpperCase()]
])("a request %s carries its trace's id", ([, around, traceId]) =>
  Effect.gen(function* () {
    const parent = Tracer.externalSpan({ traceId, spanId: "00f067aa0ba902b7", sampled: true })
    for (const requestSpans of [false, true]) {
      const pool = yield* echoTraceparent({ propagate: true, requestSpans })
      const sent = yield* Effect.withSpan(around(bodyOf(pool.get("/"))), "handler", { parent })
      expect(sent.split("-")[1]).toBe(traceId.toLowerCase().padStart(32, "0"))
    }
  })
)

it.scoped("a fetch that an Effect calls is part of that Effect's trace", () =>
  Effect.gen(function* () {
    const { fetch } = yield* echoTraceparent({ propagate: true })
    const asked = Effect.promise(() => fetch("/").then((response) => response.text()))
    const [span, sent] = yield* Effect.withSpan(Effect.zip(Effect.currentSpan, asked), "work")
    expect(sent).toBe(`00-${span.traceId}-${span.spanId}-01`)
    expect(yield* asked).toBe("none")
  })
)

const setting = (onEffect3, onEffect4, value) =>
  byVersion(
    () => Effect.locally(HttpClient[onEffect3], value),
    () => Effect.provideService(HttpClient[onEffect4], value)
  )()

const tracingOff = Effect.withTracerEnabled(false)

it.scoped.each([
  ["tracing is off", tracingOff, 0],
  ["an exporter asks", byVersion(tracingOff, Effect.provide(unseen)), 0],
  ["the request is exempt", setting("currentTracerDisabledWhen", "TracerDisabledWhen", () => true), 0],
  ["propagation is off", setting("currentTracerPropagation", "TracerPropagationEnabled", false), 1]
])("the HttpClient sends no traceparent when %s, and has our spans only beside Effect's", ([, around, count]) =>
  traced((named) =>
    Effect.gen(function* () {
      const pool = yield* echoTraceparent({ propagate: true, requestSpans: true })
      const asked = Effect.provide(bodyOf(HttpClient.get("/")), GunHttpClient.layerFromPool(pool))
      expect(yield* Effect.withSpan(around(asked), "work")).toBe("none")
      expect(named("GET").filter(({ attributes }) => attributes.has("network.protocol.version"))).toHaveLength(count)
      expect(named("effect-gun.connect")).toHaveLength(count)
    })
  )
)

it.scoped("a caller with tracing off and no span causes no connect span", () =>
  traced((named) =>
    Effect.gen(function* () {
      yield* tracingOff((yield* servedPool(() => "")).get("/"))
      expect(named("effect-gun.connect")).toEqual([])
    })
  )
)

it.scoped.each([
  ["stall", "TimeoutError", "Connect"],
  ["refuse", "ConnectionError", "Refused"]
])("a connect span fails when the server does %s", ([outcome, type, reason]) =>
  traced((named) =>
    Effect.gen(function* () {
      const { pool } = yield* opened({ connectTimeout: 100 }, { onConnect: () => outcome })
      const failed = yield* begin(Effect.flip(pool.get("/")))
      yield* Effect.zipRight(advance(100), failed)
      const [span] = named("effect-gun.connect")
      expect(attributesOf(span)).toMatchObject({ "error.type": type, "effect_gun.error.reason": reason })
      expect(yield* Effect.flip(span.status.exit)).toMatchObject({ _tag: type, reason })
    })
  )
)

const seriesOf = (name, test) =>
  Effect.map(Metric.snapshot, (all) =>
    all
      .map(
        byVersion(
          ({ metricKey: { name, tags }, metricState }) => ({
            name,
            ...metricState,
            ...Object.fromEntries(tags.map(({ key, value }) => [key, value]))
          }),
          ({ id, attributes, state }) => ({ name: id, ...state, ...attributes })
        )
      )
      .filter((series) => series.name === name && series.test === test)
  )

it.scoped("request metrics count what is active, and time each attempt to the end of its body", () =>
  Effect.gen(function* () {
    const { network, pool } = yield* Effect.tagMetrics(
      opened({ telemetry: { requestMetrics: true }, timeout: 5000 }),
      "test",
      "times"
    )
    const body = yield* begin(bodyOf(pool.get("/users/1")))
    const peer = yield* network.accept
    yield* readHead(peer)
    yield* peer.send(HEAD)
    yield* advance(500)
    const server = { "http.request.method": "GET", "server.address": "a.test", "server.port": "80" }
    expect(yield* seriesOf("http.client.active_requests", "times")).toMatchObject([{ ...server, count: 1 }])
    yield* Effect.zipRight(peer.send("ok"), body)
    const late = yield* begin(Effect.flip(pool.get("/users/2")))
    yield* Effect.zipRight(advance(5000), late)
    expect(yield* seriesOf("http.client.active_requests", "times")).toMatchObject([{ count: 0 }])
    expect((yield* seriesOf("http.client.request.duration", "times")).sort((a, b) => a.sum - b.sum)).toMatchObject([
      { ...server, "http.response.status_code": "200", count: 1, sum: 0.5 },
      { ...server, "error.type": "TimeoutError", count: 1, sum: 5 }
    ])
  })
)

it.scoped("an attempt that its caller gives up is no error, in its span or in the metrics", () =>
  traced((named) =>
    Effect.gen(function* () {
      const telemetry = { requestSpans: true, requestMetrics: true }
      const { network, pool } = yield* Effect.tagMetrics(opened({ telemetry }), "test", "leaves")
      const fiber = yield* Effect.fork(pool.get("/"))
      yield* readHead(yield* network.accept)
      yield* Fiber.interrupt(fiber)
      const series = yield* seriesOf("http.client.request.duration", "leaves")
      expect(series).toMatchObject([{ count: 1, "network.protocol.version": "1.1" }])
      const names = [...Object.keys(series[0]), ...named("GET")[0].attributes.keys()]
      expect(names.filter((name) => /error|status/.test(name))).toEqual([])
    })
  )
)

it.scoped("the number of series is bounded, whatever the origins and methods", () =>
  Effect.gen(function* () {
    const pool = yield* Effect.tagMetrics(
      servedPool(() => "", { telemetry: { requestMetrics: true } }),
      "test",
      "many"
    )
    for (let n = 0; n < 130; n++) yield* pool.request({ method: `M${n}`, url: `http://host${n}.test/${n}` })
    const series = yield* seriesOf("http.client.request.duration", "many")
    expect(series.length).toBe(101)
    expect(series.find((each) => each["server.address"] === "_OTHER")).toMatchObject({ count: 30 })
  })
)

it.scoped("trace names the request on each line, and says why and when it is retried", () => {
  const logs = captureLogs()
  return Effect.gen(function* () {
    const { network, pool } = yield* opened({
      trace: true,
      timeout: 5000,
      retryRequests: Schedule.intersect(Schedule.recurs(1), Schedule.spaced(200))
    })
    const failed = yield* begin(Effect.flip(pool.get("/a?key=hush")))
    const peer = yield* network.accept
    yield* advance(7)
    yield* answer(peer, { status: 429, headers: { "x-request-id": "r1", "x-ratelimit-remaining": 0, "x-jwt": "hush" } })
    yield* advance(200)
    yield* advance(5000)
    yield* failed
    expect(logs.lines.map((line) => line.replace("a.test:80: ", "")).filter((line) => line[0] === "#")).toEqual([
      expect.stringMatching(/^#1 > GET \/a \[accept: \*\/\*\] \[user-agent: effect-gun\]/),
      "#1 < 429 GET /a at 192.0.2.7:80 after 7 ms [x-request-id: r1] [x-ratelimit-remaining: 0] [x-jwt: <redacted>] [content-length: 0]",
      "#1 done GET /a at 192.0.2.7:80 after 7 ms (wait 7 ms)",
      "#1 retry GET /a in 200 ms: StreamError Rejected, the server answered with status 429",
      expect.stringMatching(/^#1.2 > GET \/a \[accept/),
      "#1.2 failed GET /a at 192.0.2.7:80 after 5000 ms: TimeoutError Response, no response came within timeout (5000 ms)",
      "#1 no retry GET /a as its Schedule is over: TimeoutError Response, no response came within timeout (5000 ms)"
    ])
  }).pipe(logs.provide)
})

it.scoped("trace says when a Retry-After is too long to wait for", () => {
  const logs = captureLogs()
  return Effect.gen(function* () {
    const busy = () => ({ status: 503, headers: { "retry-after": 120 } })
    yield* (yield* servedPool(busy, { trace: true, retryRequests: Schedule.recurs(1) })).get("/a")
    expect(logs.lines).toContain("a.test:80: #1 no retry GET /a as Retry-After asks for 120000 ms")
  }).pipe(logs.provide)
})

it.scoped("through a proxy, the tunnel counts as connecting, and the address is the proxy's", () =>
  Effect.gen(function* () {
    const { network, pool } = yield* opened({ proxy: { url: "http://proxy.test:3128" }, telemetry: { timings: true } })
    const response = yield* begin(pool.get("https://a.test/"))
    const peer = yield* network.accept
    yield* readHead(peer)
    yield* advance(30)
    yield* peer.send("HTTP/1.1 200 OK\r\n\r\n")
    yield* answer(peer, { status: 204 })
    expect(yield* response).toMatchObject({
      remoteAddress: { port: 3128 },
      timings: { queue: 0, connect: 30, total: 30 }
    })
  })
)

it.scoped("a template labels the metrics, within a bound", () =>
  Effect.gen(function* () {
    const made = servedPool(() => "", { baseUrl: "http://a.test/v1", telemetry: { requestMetrics: true } })
    const pool = yield* Effect.tagMetrics(made, "test", "templates")
    for (let n = 0; n < 600; n++) yield* pool.get(n < 20 ? "/users/:id?a=1" : `/${n}/:id`, { params: { id: n } })
    const series = yield* seriesOf("http.client.request.duration", "templates")
    const counts = new Map(series.map((each) => [each["url.template"], each.count]))
    expect([counts.size, counts.get("/v1/users/:id"), counts.get("_OTHER")]).toEqual([501, 20, 81])
  })
)
