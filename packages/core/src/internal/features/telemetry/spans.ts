/** Spans that callbacks open and end, as a request's lasts longer than its Effect. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Tracer from "effect/Tracer"
import * as Compat from "#effect"
import type { RequestError } from "../../../Errors.js"
import type { Origin } from "../../http/origin.js"

export type Attributes = Record<string, string | number>

const KNOWN_METHOD = /^(GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH|QUERY)$/

/** Any other method would be a new span name or series. */
export const knownMethod = (method: string): string => (KNOWN_METHOD.test(method) ? method : "_OTHER")

export const serverOf = ({ address, host, authority, scheme }: Origin): Attributes => {
  if ("path" in address) return { "server.address": address.path }
  // The port is the URL's, like the name. A replica's address may have another.
  const port = /:(\d+)$/.exec(authority)?.[1] ?? (scheme === "https" ? 443 : 80)
  return { "server.address": host, "server.port": Number(port) }
}

export const errorAttributes = (error: RequestError): Attributes => ({
  "error.type": error._tag,
  "effect_gun.error.reason": error.reason
})

export const parentSpanOf = (runtime: Compat.Runtime<never>): Tracer.AnySpan | undefined =>
  Option.getOrUndefined(Context.getOption(Compat.contextOf(runtime), Tracer.ParentSpan))

/** The runtime of a fiber that decides how its work is traced: one inside a span, or one with tracing off. */
export const tracedAs = (fiber: Compat.Fiber<unknown, unknown> | undefined): Compat.Runtime<never> | undefined => {
  const runtime = fiber && Compat.runtimeOf(fiber)
  return runtime && (parentSpanOf(runtime) || !Compat.isTracing(runtime)) ? runtime : undefined
}

/** A client span, with the Tracer, the parent and the Clock of a runtime. */
export class OpenSpan {
  /** Absent if tracing is off, or the Tracer has thrown. */
  span: Tracer.Span | undefined = undefined
  private nanos: (() => bigint) | undefined = undefined

  constructor(runtime: Compat.Runtime<never>, name: string, attributes: Attributes) {
    if (!Compat.isTracing(runtime)) return
    const made = Effect.flatMap(Effect.makeSpan(name, Compat.clientSpan(attributes)), (span) =>
      Effect.clockWith((clock) => {
        this.span = span
        // With tracer timing off, both ends of a span are 0.
        const isUntimed = span.status.startTime === 0n && clock === Compat.liveClock
        this.nanos = () => (isUntimed ? 0n : Compat.nanosOf(clock))
        return Effect.void
      })
    )
    Compat.runFork(runtime, made)
  }

  set(attributes: Attributes): void {
    for (const name in attributes) this.span?.attribute(name, attributes[name])
  }

  linkTo(other: Tracer.AnySpan): void {
    const link = { _tag: "SpanLink", span: other, attributes: {} } as const
    this.span?.addLinks([link])
  }

  end(exit: Exit.Exit<unknown, unknown>): void {
    try {
      if (this.nanos !== undefined) this.span?.end(this.nanos(), exit)
    } catch {
      // This runs inside a parser's callback, where an exporter's fault would take the connection with it.
    }
  }
}

const TRACEPARENT = /^00-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-0[01]$/

/** The W3C header of the nearest span that is part of the trace. A 64-bit B3 id is padded, as that standard says. */
export const traceparentOf = (span: Tracer.AnySpan | undefined): string | undefined => {
  if (span === undefined) return undefined
  if (Compat.isUnpropagated(span)) {
    return span._tag === "Span" ? traceparentOf(Option.getOrUndefined(span.parent)) : undefined
  }
  const header = `00-${span.traceId.padStart(32, "0")}-${span.spanId}-${span.sampled ? "01" : "00"}`.toLowerCase()
  return TRACEPARENT.test(header) ? header : undefined
}
