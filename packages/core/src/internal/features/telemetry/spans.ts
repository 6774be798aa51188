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

/** A client span, with the Tracer, the parent and the Clock of a runtime. */
export class OpenSpan {
  /** Absent if tracing is off, or the Tracer has thrown. */
  span: Tracer.Span | undefined = undefined
  private parent: WeakRef<Tracer.Span> | undefined = undefined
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

  /**
   * A parent that has ended holds its result, which may be the response. While the body is open this span must not keep
   * that from being collected, so it holds only the parent's ids, and takes the parent back at its end.
   */
  loosen(): void {
    const parent = this.span && Option.getOrUndefined(this.span.parent)
    if (parent?._tag !== "Span") return
    const { traceId, spanId, sampled } = parent
    this.parent = new WeakRef(parent)
    Reflect.set(this.span as object, "parent", Option.some(Tracer.externalSpan({ traceId, spanId, sampled })))
  }

  set(attributes: Attributes): void {
    for (const name in attributes) this.span?.attribute(name, attributes[name])
  }

  linkTo(other: Tracer.AnySpan): void {
    const link = { _tag: "SpanLink", span: other, attributes: {} } as const
    this.span?.addLinks([link])
  }

  end(exit: Exit.Exit<unknown, unknown>): void {
    const parent = this.parent?.deref()
    if (parent !== undefined) Reflect.set(this.span as object, "parent", Option.some(parent))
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
