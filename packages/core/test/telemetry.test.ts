import { inspect } from "node:util"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Metric, Option, Stream, Tracer } from "effect"
import { Metrics, Pool } from "effect-gun"
import { answer, begin, connected, mockNetwork, readHead, settle } from "../../../test/support/mock.js"
import { served } from "./served.js"

const recording = (use) =>
  Effect.gen(function* () {
    const spans = []
    const base = yield* Effect.tracer
    const tracer = Tracer.make({
      context: (run) => run(),
      span: (...args) => {
        spans.push(base.span(...args))
        return spans.at(-1)
      }
    })
    yield* Effect.provide(use, Layer.setTracer(tracer))
    return spans.map((span) => ({
      name: span.name,
      parent: Option.getOrUndefined(span.parent)?.name,
      ended: span.status._tag === "Ended",
      exit: span.status.exit?._tag,
      ...Object.fromEntries(span.attributes)
    }))
  })

const oneRequest = (telemetry, status = 404) =>
  recording(
    Effect.gen(function* () {
      const { connection, peer } = yield* connected({ telemetry }, undefined, "https://user:secret@example.test")
      const response = yield* begin(Effect.withSpan(connection.get("/a?token=secret"), "work"))
      yield* answer(peer, { status })
      expect((yield* response).status).toBe(status)
    })
  )

it.scoped("connecting has a span with timings, and requests have one when asked", () =>
  Effect.gen(function* () {
    const spans = yield* oneRequest({ requestSpans: true })
    const server = { "server.address": "example.test", "server.port": 443, ended: true }
    const timings = Object.fromEntries(["dns", "tcp", "tls"].map((phase) => [`effect_gun.${phase}.duration_ms`, 0]))
    expect(spans).toMatchObject([
      { name: "effect-gun.connect", ...server, ...timings, "effect_gun.protocol": "http1" },
      { name: "work" },
      {
        name: "GET",
        parent: "work",
        ...server,
        "http.request.method": "GET",
        "url.full": "https://example.test/a",
        "http.response.status_code": 404,
        "error.type": "404"
      }
    ])
    expect(inspect(spans)).not.toContain("secret")
    expect((yield* oneRequest({ connectSpans: false })).map((span) => span.name)).toEqual(["work"])
  })
)

it.scoped.each([
  [200, "Success"],
  [304, "Success"],
  [400, "Failure"],
  [500, "Failure"],
  [503, "Failure"]
])("status %d ends its span as a %s, and the request succeeds", ([status, exit]) =>
  Effect.gen(function* () {
    expect(yield* oneRequest({ requestSpans: true, connectSpans: false }, status)).toMatchObject([
      { name: "work", exit: "Success" },
      { name: "GET", exit, "http.response.status_code": status }
    ])
  })
)

const counts = Effect.forEach(
  [Metrics.connections, Metrics.queueDepth, Metrics.reconnects, Metrics.replays],
  (metric) =>
    Effect.map(Effect.zipRight(settle, Metric.value(Metric.tagged(metric, "test", "counts"))), (state) => state.count)
)

it.scoped("metrics follow connections, queue depth, reconnects and replays, unless they are off", () =>
  Effect.gen(function* () {
    const tagged = Effect.tagMetrics("test", "counts")
    yield* tagged(connected({ telemetry: { metrics: false } }))
    const { connection, peer, network } = yield* tagged(connected())
    for (let count = 0; count < 3; count++) yield* connection.start({ method: "GET", path: "/" })
    expect(yield* counts).toEqual([1, 2, 0, 0])
    yield* answer(peer, { headers: { connection: "close" } })
    yield* network.accept
    expect(yield* counts).toEqual([1, 1, 1, 0])
    yield* connection.close

    const poolNetwork = yield* mockNetwork()
    const pool = yield* tagged(poolNetwork.provide(Pool.make()))
    yield* begin(Effect.replicateEffect(pool.get("http://a.test"), 2))
    const pooled = yield* poolNetwork.accept
    yield* answer(pooled, "")
    yield* readHead(pooled)
    yield* pooled.drop
    expect(yield* counts).toEqual([1, 0, 1, 1])
  })
)

it.scoped("a template names the span, also of a later page, but not that of a redirect", () =>
  Effect.gen(function* () {
    const routes = {
      "/u/1": { headers: { link: "<?page=2>; rel=next" } },
      "/u/1?page=2": { status: 302, headers: { location: "/elsewhere" } },
      "/elsewhere": ""
    }
    const spans = yield* recording(
      Effect.gen(function* () {
        const { pool } = yield* served(routes, { telemetry: { requestSpans: true, connectSpans: false } })
        yield* Stream.runDrain(pool.pages("/u/:id", { params: { id: 1 } }))
      })
    )
    expect(spans.map((span) => [span.name, span["url.template"]])).toEqual([
      ["GET /u/:id", "/u/:id"],
      ["GET /u/:id", "/u/:id"],
      ["GET", undefined]
    ])
  })
)
