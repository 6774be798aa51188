/** How long a request waits for a fill before it asks the server itself. */

import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { RequestError } from "../../../Errors.js"
import { waitFor } from "../../client/lifetime/waits.js"
import type { Request } from "../../client/request/request.js"
import type { Fill } from "./fill.js"

/** After this long with no progress, one waiter sends a second request. The time doubles, up to the longest. */
const FIRST_PATIENCE = 2000
const LONGEST_PATIENCE = 8000

/** A body may trickle in for ever, while a request of one's own would have given its start at once. */
const LONGEST_BODY_WAIT = 5000

const PHASE = "the same request of another caller was not answered"

/**
 * Ends when the fill does, or when this request should go to the server beside it. It must then join the fill as a
 * member before it next waits, since that is what tells the other waiters to stay.
 */
export const waitForFill = (fill: Fill, request: Request): Effect.Effect<void, RequestError> => {
  const { env, settings, context } = request
  const startedAt = env.timers.now()
  let gaveUp = true
  const timeLeft = (): number =>
    Math.min(settings.timeout, fill.latest?.hasHead ? LONGEST_BODY_WAIT : settings.timeout) -
    (env.timers.now() - startedAt)

  const round = (patience: number): Effect.Effect<void, RequestError> => {
    const { latest } = fill
    const received = latest?.received
    const isLast = timeLeft() <= patience
    const limit = { millis: Math.max(Math.min(patience, timeLeft()), 0), late: () => Effect.succeed("late") }
    const poll = (): Effect.Effect<string> | undefined => (fill.isJoinable ? undefined : Effect.succeed("changed"))
    return Effect.flatMap(waitFor(request, PHASE, fill.changed, poll, limit), (why) => {
      const isStuck = fill.latest === latest && latest?.received === received && !latest?.isQueuedIn(env)
      const isOver = why === "late" && (isLast || timeLeft() <= 0)
      if (why === "late" && !isOver && !isStuck) {
        return round(Math.min(Math.max(2 * patience, FIRST_PATIENCE), LONGEST_PATIENCE))
      }
      gaveUp = isOver
      return Effect.void
    })
  }

  return Compat.uninterruptibleMask((restore) => {
    fill.countWaiter(1)
    // Half of a deadline is kept for a request of its own.
    const first = restore(round(Math.min(FIRST_PATIENCE, context.life.timeLeft / 2)))
    return Compat.onEnd(first, () => {
      if (gaveUp) fill.latest?.onWaiterGaveUp()
      fill.countWaiter(-1)
    })
  })
}
