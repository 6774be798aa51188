import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { FLUSH_MILLIS } from "../protocol/closing.js"
import type { Timers } from "../runtime/timers.js"

export interface Tail {
  /** Whether the user has given all of the body, so that only the server's pace keeps it. */
  readonly isOver: boolean
}

/** The uploads that a server accepted before it had all of them. Their users have a response, and think them done. */
export class Tails {
  private readonly uploads = new Set<Tail>()
  private onChange: (() => void) | undefined = undefined

  add(upload: Tail): void {
    this.uploads.add(upload)
  }

  delete(upload: Tail): void {
    if (this.uploads.delete(upload)) this.onChange?.()
  }

  /** Waits a while for them to leave. It does not wait on a test's Clock, which nobody would move for a finalizer. */
  flush(timers: Timers): Effect.Effect<void> {
    return Compat.callback((resume) => {
      const isFlushed = (): boolean => ![...this.uploads].some((upload) => upload.isOver)
      if (!timers.isLive || isFlushed()) return resume(Effect.void)
      const finish = (): void => {
        deadline.clear()
        this.onChange = undefined
        resume(Effect.void)
      }
      const deadline = timers.deadline(finish)
      deadline.set(FLUSH_MILLIS)
      this.onChange = () => {
        if (isFlushed()) finish()
      }
    })
  }
}
