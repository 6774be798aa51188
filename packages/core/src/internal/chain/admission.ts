import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { ConnectionError } from "../../Errors.js"
import { forGood } from "../protocol/losses.js"
import type { Request } from "../request/request.js"
import type { Step } from "./step.js"

/** The error of a request whose connection or pool has closed before it was sent. */
export const closedError = (request: Request): ConnectionError =>
  forGood(
    request.explain(new ConnectionError({ reason: "Closed", message: "the connection is closed", unprocessed: true }))
  )

/** Lets a request of several steps finish during a shutdown, and refuses one that comes after it has begun. */
export const admit: Step = (request, next) => {
  const { context } = request
  const { router } = context
  let admitted = false
  const run = Effect.suspend(() => {
    const inside = router.admit?.()
    if (inside === undefined) return Effect.fail(closedError(request))
    admitted = true
    context.router = inside
    return next(request)
  })
  return Compat.onEnd(run, () => {
    // A middleware's fiber may outlive the request, and send more.
    context.router = router
    if (admitted) router.release?.()
  })
}
