import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { DownError } from "../../../Errors.js"
import { Signal } from "../../base/runtime/signal.js"
import type { Timers } from "../../base/runtime/timers.js"
import { LONGEST_STALL_MILLIS } from "../../protocol/readingTime.js"

export interface PendingUpload {
  readonly label: string
  /** Whether the rest of its body comes with no more help from the user. */
  readonly owesBody: boolean
  own(error: DownError): DownError
  onClosing(): void
}

/** Only one is reported. The others are kept in case that one is heard of. */
const MOST_LOSSES = 1024

const undelivered = (upload: PendingUpload, why: string, cause?: unknown): DownError => {
  const detail = `the server answered before it had all of the request body, and the rest was not delivered: ${why}`
  return upload.own(new DownError({ reason: "Closed", origin: upload.label, detail, unprocessed: false, cause }))
}

/** Every loss is logged, since a Scope that has failed does not report it. */
export const logLoss = (loss: DownError): Effect.Effect<void> => Effect.logWarning(`effect-gun: ${loss.message}`)

/** The uploads that a server accepted before it had all of them. Their users have a response, and think them done. */
export class PendingUploads {
  private readonly uploads = new Set<PendingUpload>()
  private readonly flushed = new Signal()
  private readonly losses = new Set<DownError>()
  /** Whether `shutdownTimeout` has passed, so that the close which follows is not the user's own. */
  isOverdue = false

  add(upload: PendingUpload): void {
    this.uploads.add(upload)
  }

  delete(upload: PendingUpload): void {
    if (this.uploads.delete(upload) && this.owing() === undefined) this.flushed.notify()
  }

  onProgress(): void {
    this.flushed.extend()
  }

  /** Calls `close` once `shutdownTimeout` has passed. The uploads that it cuts count as lost. */
  giveUpAfter(timers: Timers, millis: number, close: () => void): void {
    const giveUp = (): void => {
      this.isOverdue = true
      close()
    }
    timers.timer(giveUp).set(millis)
  }

  /** Keeps the loss for `flush`, and gives it. */
  onLost(upload: PendingUpload, why: string, cause?: unknown): DownError {
    const loss = undelivered(upload, why, cause)
    if (this.losses.size < MOST_LOSSES) this.losses.add(loss)
    return loss
  }

  /** A reader of the response has been given the failure, so the Scope has nothing to add. */
  onHeard(loss: DownError): void {
    this.losses.delete(loss)
  }

  /**
   * Waits for as long as they move, and dies if any was not delivered. It does not wait on a test's Clock, which nobody
   * would move for a finalizer.
   */
  flush(timers: Timers): Effect.Effect<void> {
    for (const upload of this.uploads) upload.onClosing()
    const timeout = { timers, millis: LONGEST_STALL_MILLIS, expire: () => this.owing() }
    const poll = (): Effect.Effect<void> | undefined => (timers.isLive && this.owing() ? undefined : Effect.void)
    const left = Compat.catchAll(this.flushed.until(poll, { timeout }), (stalled) => {
      const loss = undelivered(stalled, `it made no progress for ${LONGEST_STALL_MILLIS} ms`)
      return Effect.andThen(logLoss(loss), Effect.die(loss))
    })
    return Effect.flatMap(left, () => {
      const [first] = this.losses
      return first === undefined ? Effect.void : Effect.die(first)
    })
  }

  private owing(): PendingUpload | undefined {
    for (const upload of this.uploads) if (upload.owesBody) return upload
    return undefined
  }
}
