/** Which span a piece of work belongs under. */

import * as Context from "effect/Context"
import * as Option from "effect/Option"
import * as Tracer from "effect/Tracer"
import * as Compat from "#effect"

export const parentSpanOf = (runtime: Compat.Runtime<never>): Tracer.AnySpan | undefined =>
  Option.getOrUndefined(Context.getOption(Compat.contextOf(runtime), Tracer.ParentSpan))

/** The runtime of a fiber that decides how its work is traced: one inside a span, or one with tracing off. */
export const tracedAs = (fiber: Compat.Fiber<unknown, unknown> | undefined): Compat.Runtime<never> | undefined => {
  const runtime = fiber && Compat.runtimeOf(fiber)
  return runtime && (parentSpanOf(runtime) || !Compat.isTracing(runtime)) ? runtime : undefined
}
