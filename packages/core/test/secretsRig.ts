/** Runs an Effect, and gives as text all that it has shown: its spans, its log and its failure. */
import { inspect } from "node:util"
import { Cause, Effect, Layer, Tracer } from "effect"
import { captureLogs } from "../../../test/support/logs.js"

export const SHOWING = { trace: true, telemetry: { requestSpans: true } }

export const printed = (value) => [inspect(value, { depth: 8 }), JSON.stringify(value)].join("\n")

export const shownBy = (effect) =>
  Effect.gen(function* () {
    const spans = []
    const logs = captureLogs()
    const base = yield* Effect.tracer
    const span = (...args) => spans[spans.push(base.span(...args)) - 1]
    const tracer = Layer.setTracer(Tracer.make({ context: (run) => run(), span }))
    const result = yield* logs.provide(Effect.provide(Effect.scoped(effect), tracer))
    const failures = spans
      .filter(({ status }) => status.exit?.cause)
      .map(({ status }) => Cause.pretty(status.exit.cause))
    const attributes = spans.map((each) => [...each.attributes.values()].join(" "))
    return { result, text: [...attributes, ...failures, ...logs.lines].join("\n") }
  })
