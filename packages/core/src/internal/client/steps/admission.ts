import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { ConnectionError } from "../../../Errors.js"
import { forGood } from "../../base/errors.js"
import type { Request } from "../request/request.js"
import type { Step } from "./step.js"

/** The error of a request whose connection or pool has closed before it was sent. */
export const closedError = (request: Request): ConnectionError =>
  forGood(
    request.explain(new ConnectionError({ reason: "Closed", message: "the connection is closed", unprocessed: true }))
  )

/**
 * Lets a request of several steps finish during a shutdown, and refuses one that comes after it has begun. A shutdown
 * waits for calls by itself, so a step needs `holdOpen` only while it waits for something else.
 */
export const admit: Step = (request, next) => {
  const { context } = request
  const inside = context.router.admit?.()
  if (inside === undefined) return Effect.fail(closedError(request))
  context.router = inside
  return next(request)
}

/** Keeps a shutdown waiting while an Effect runs. */
export const holdOpen = <A, E>({ context: { router } }: Request, effect: Effect.Effect<A, E>): Effect.Effect<A, E> => {
  let held = 0
  const run = Effect.suspend(() => {
    router.countBusy?.(++held)
    return effect
  })
  return Compat.onEnd(run, () => router.countBusy?.(-held))
}

/** The same for all the steps below. */
export const holdingOpen: Step = (request, next) =>
  holdOpen(
    request,
    Effect.suspend(() => next(request))
  )
