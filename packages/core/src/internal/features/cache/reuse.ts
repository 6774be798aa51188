/** Whether an entry may answer a request (RFC 9111 §4.2 and §5.2.1, RFC 5861 and RFC 8246). */
import { type Fields, fieldValue } from "../../http/fields.js"
import { type Directives, parseDirectives } from "./directives.js"
import type { Entry } from "./entry.js"

/** Pragma counts only where there is no Cache-Control. */
export const directivesOf = (request: Fields): Directives =>
  parseDirectives(fieldValue(request, "cache-control") ?? fieldValue(request, "pragma") ?? "")

/** "refresh" is to answer with it now, and validate it in the background. */
export type Reuse = "fresh" | "stale" | "refresh" | "validate"

export const reuseOf = (entry: Entry, asked: Directives, now: number): Reuse => {
  if (asked.noCache) return "validate"
  const age = entry.age(now)
  const left = entry.lifetime - age
  const isFresh = left > 0
  if (asked.maxAge !== undefined && age >= asked.maxAge && !(isFresh && entry.directives.immutable)) return "validate"
  if (asked.minFresh > 0 && left < asked.minFresh) return "validate"
  if (isFresh) return "fresh"
  if (!entry.mayBeStale) return "validate"
  // A request's max-age refuses a stale answer, unless max-stale is beside it.
  if (asked.maxAge === undefined && -left < (entry.directives.staleWhileRevalidate ?? 0)) return "refresh"
  return asked.maxStale !== undefined && -left <= asked.maxStale ? "stale" : "validate"
}

/** The statuses that RFC 5861 §4 counts as errors. */
export const isServerError = (status: number): boolean => status === 500 || (status >= 502 && status <= 504)

/** Whether an entry may stand in for an error. A caller who demanded validation gets none that it did not allow. */
export const coversError = (entry: Entry, asked: Directives, now: number): boolean => {
  const demanded = asked.noCache || asked.maxAge !== undefined
  const allowed = asked.staleIfError ?? (demanded ? undefined : entry.directives.staleIfError)
  return allowed !== undefined && entry.mayBeStale && entry.age(now) - entry.lifetime < allowed
}
