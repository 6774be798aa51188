/** A request that is on its way to the server, as those who wait for its answer see it. */

import * as Effect from "effect/Effect"
import type { RequestError } from "../../../Errors.js"
import { Signal } from "../../base/runtime/signal.js"
import { waitFor } from "../../client/lifetime/waits.js"
import type { Request } from "../../client/request/request.js"
import type { Entry } from "./entry.js"
import type { Key } from "./keys.js"

/** A body may trickle in for ever, while a request of one's own would have given its start at once. */
const LONGEST_BODY_WAIT = 5000

/** "left" is by its caller. An "unshared" answer is of no use to another request without validation. */
export type Outcome = "stored" | "unshared" | "failed" | "left"

export class Flight {
  outcome: Outcome | undefined = undefined
  entry: Entry | undefined = undefined
  private hasHead = false
  /** Absent until somebody waits. */
  private changed: Signal | undefined = undefined

  constructor(
    readonly key: Key,
    public epoch: number
  ) {}

  get isAwaited(): boolean {
    return this.changed !== undefined
  }

  onHead(): void {
    this.hasHead = true
    this.changed?.notify()
  }

  end(outcome: Outcome, entry: Entry | undefined): void {
    this.outcome = outcome
    this.entry = entry
    this.changed?.notify()
  }

  /** Waits for the outcome, but not beyond the request's `timeout`. */
  await(request: Request): Effect.Effect<unknown, RequestError> {
    this.changed ??= new Signal()
    const { changed } = this
    const { timeout } = request.settings
    const until = (isDone: () => boolean, millis: number): Effect.Effect<void, RequestError> =>
      waitFor(
        request,
        "the same request of another caller was not answered",
        changed,
        () => (isDone() || this.outcome !== undefined ? Effect.void : undefined),
        { millis, late: () => Effect.void }
      )
    return Effect.andThen(
      until(() => this.hasHead, timeout),
      until(() => !this.hasHead, Math.min(timeout, LONGEST_BODY_WAIT))
    )
  }
}
