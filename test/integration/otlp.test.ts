/** Effect's own exporter sends our spans to a collector, where they make one trace with the caller's and the server's. */
import { text } from "node:stream/consumers"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schedule, Tracer } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { ca } from "../support/certs.js"
import { bodyOf } from "../support/mock.js"
import { freePorts } from "../support/process.js"
import { httpServer, httpsServer } from "../support/servers.js"
import { EFFECT } from "../support/version.js"
import { wsServer } from "../support/webSocketServers.js"

const { OtlpTracer, OtlpSerialization } = await (EFFECT === 3
  ? Promise.all([import("@effect/opentelemetry/OtlpTracer"), import("@effect/opentelemetry/OtlpSerialization")]).then(
      ([OtlpTracer, OtlpSerialization]) => ({ OtlpTracer, OtlpSerialization })
    )
  : import("effect4/observability"))

const CLIENT = 3
const telemetry = { requestSpans: true, propagate: true, timings: true }

/** The spans that a collector got, once `work` has run and the exporter has closed. */
const exported = (work) =>
  Effect.gen(function* () {
    const spans = []
    const collector = yield* httpServer(async (request, response) => {
      const { resourceSpans } = JSON.parse(await text(request))
      spans.push(...resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans)))
      response.end("{}")
    })
    const exporter = OtlpTracer.layer({ url: `${collector.url}/v1/traces`, resource: { serviceName: "test" } }).pipe(
      Layer.provide(OtlpSerialization.layerJson),
      Layer.provide(NodeGun.layerHttpClient())
    )
    yield* Effect.scoped(work).pipe(Effect.provide(NodeGun.layer), Effect.provide(exporter))
    const attributesOf = ({ attributes }) =>
      Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]))
    return (name) => spans.filter((span) => span.name === name).map((span) => ({ ...span, ...attributesOf(span) }))
  })

it.scopedLive("one trace joins the caller, each attempt, the connection and the server", () =>
  Effect.gen(function* () {
    const named = yield* exported(
      Effect.gen(function* () {
        const tracer = yield* Effect.tracer
        let count = 0
        const { url } = yield* httpsServer((request, response) => {
          const [, traceId, spanId] = request.headers.traceparent.split("-")
          const parent = Tracer.externalSpan({ traceId, spanId, sampled: true })
          const handle = Effect.sync(() => void response.writeHead(++count === 1 ? 503 : 200).end("ok"))
          Effect.runSync(handle.pipe(Effect.withSpan("server", { kind: "server", parent }), Effect.withTracer(tracer)))
        })
        const pool = yield* Pool.make({ baseUrl: url, tls: { ca }, telemetry, retryRequests: Schedule.recurs(1) })
        yield* Effect.withSpan(bodyOf(pool.get("/")), "caller")
      })
    )
    const [{ traceId, spanId }] = named("caller")
    const [connect] = named("effect-gun.connect")
    const attempt = { traceId, parentSpanId: spanId, kind: CLIENT, "network.peer.address": "127.0.0.1" }
    expect(connect).toMatchObject(attempt)
    expect(named("GET")).toMatchObject([
      { ...attempt, "error.type": "503", status: { code: 2 }, links: [{ spanId: connect.spanId }] },
      { ...attempt, "http.request.resend_count": 1, "http.response.status_code": 200 }
    ])
    expect(named("server")).toMatchObject(named("GET").map((span) => ({ traceId, parentSpanId: span.spanId })))
  })
)

it.scopedLive("a WebSocket's handshake has a span, a traceparent and timings, and a refusal names its address", () =>
  Effect.gen(function* () {
    let traceparent: string | undefined
    const verifyClient = ({ req }) => {
      traceparent = req.headers.traceparent
      return true
    }
    const { url } = yield* wsServer({ verifyClient })
    const [port] = yield* Effect.promise(() => freePorts(1))
    const named = yield* exported(
      Effect.gen(function* () {
        const { timings, remoteAddress } = yield* WebSocket.connect(url, { telemetry })
        expect([remoteAddress.host, timings.reused, timings.connect > 0]).toEqual(["127.0.0.1", false, true])
        yield* Effect.flip((yield* Pool.make({ telemetry })).post(`http://127.0.0.1:${port}/`))
      })
    )
    const [handshake] = named("GET")
    expect(handshake["http.response.status_code"]).toBe(101)
    expect(traceparent).toBe(`00-${handshake.traceId}-${handshake.spanId}-01`)
    expect(named("POST")).toMatchObject([{ "error.type": "ConnectionError", "network.peer.port": port }])
  })
)
