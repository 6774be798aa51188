/**
 * What passes between `Sse.reconnecting` and the request that a user's function makes for it. It goes by the fiber's
 * context, since that function may wrap the request in anything, an `HttpClient` included.
 */
import * as Context from "effect/Context"
import * as Option from "effect/Option"
import * as Compat from "#effect"
import type { Request } from "../../client/request/request.js"
import { valueIn } from "../../http/headerPairs.js"

export const EVENT_STREAM = "text/event-stream"

export interface FeedAttempt {
  onRequest(isIdempotent: boolean): void
}

export const FeedAttempt = Compat.key<FeedAttempt>("effect-gun/FeedAttempt")

/**
 * Reports a feed's request, and lets its server hold the headers until the first event, unless it `hasOwnTimeout`. Its
 * `accept` tells it from any other that the same function makes, such as one for a token.
 */
export const forFeed = (request: Request, hasOwnTimeout: boolean): Request => {
  const accept = valueIn(request.own, "accept")
  const fiber = typeof accept === "string" && accept.includes(EVENT_STREAM) ? Compat.runningFiber() : undefined
  const attempt =
    fiber && Option.getOrUndefined(Context.getOption(Compat.contextOf(Compat.runtimeOf(fiber)), FeedAttempt))
  if (attempt === undefined) return request
  attempt.onRequest(request.isIdempotent)
  return hasOwnTimeout ? request : request.copy({ settings: { ...request.settings, headMayBeHeld: true } })
}
