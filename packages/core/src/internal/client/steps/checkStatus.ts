import * as Effect from "effect/Effect"
import { reject, statusDetail } from "../response/rejection.js"
import type { Sent, Step } from "./step.js"

/** `failOnStatus`. */
export const checkStatus: Step = (request, next) => {
  const fails = request.settings.failOnStatus
  if (!fails) return next(request)
  return Effect.flatMap(next(request), (response): Sent => {
    const judge = (failed: boolean): Sent =>
      failed ? reject(response, statusDetail(response)) : Effect.succeed(response)
    if (typeof fails !== "function") return judge(!response.ok)
    const verdict = Effect.sync(() => fails(response.status))
    return Effect.flatMap(
      Effect.onError(verdict, () => response.cancel),
      judge
    )
  })
}
