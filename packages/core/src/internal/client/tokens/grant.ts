/** What a token Effect has given, and how long that serves. */
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as Compat from "#effect"
import { Invalid } from "../../base/errors.js"
import { checkPairs, type Pairs } from "../../http/headerPairs.js"

/** A token that expired at once would be replaced for ever, and never sent. */
const SHORTEST_LIFE = 1000

export interface Grant {
  readonly header: Pairs
  /** In milliseconds, or Infinity. */
  readonly life: number
}

const lifeOf = (expiresIn: unknown): number => {
  if (expiresIn === undefined) return Number.POSITIVE_INFINITY
  const duration = Option.getOrUndefined(Compat.decodeDuration(expiresIn))
  if (duration === undefined || Number.isNaN(expiresIn)) {
    throw new Invalid('the expiresIn of Middleware.bearer must be a duration, such as "3600 seconds"')
  }
  return Math.max(Duration.toMillis(duration), SHORTEST_LIFE)
}

/** Throws `Invalid`. */
export const readGrant = (given: unknown): Grant => {
  const isBare = typeof given !== "object" || given === null || Redacted.isRedacted(given)
  const { token, expiresIn } = (isBare ? { token: given } : given) as { token?: unknown; expiresIn?: unknown }
  const text = Redacted.isRedacted(token) ? Redacted.value(token) : token
  if (typeof text !== "string" || text === "") throw new Invalid("the token of Middleware.bearer must be a string")
  return { header: checkPairs([["authorization", `Bearer ${text}`]]), life: lifeOf(expiresIn) }
}
