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
}

const undelivered = (upload: PendingUpload, why: string, cause?: unknown): DownError => {
  const detail = `the server answered before it had all of the request body, and the rest was not delivered: ${why}`
  return upload.own(new DownError({ reason: "Closed", origin: upload.label, detail, unprocessed: false, cause }))
}

/** The uploads that a server accepted before it had all of them. Their users have a response, and think them done. */
export class PendingUploads {
  private readonly uploads = new Set<PendingUpload>()
  private readonly flushed = new Signal()
  private firstLoss: DownError | undefined = undefined

  add(upload: PendingUpload): void {
    this.uploads.add(upload)
  }

  delete(upload: PendingUpload): void {
    if (this.uploads.delete(upload) && this.owing() === undefined) this.flushed.notify()
  }

  onProgress(): void {
    this.flushed.extend()
  }

  /** Keeps the loss for `flush`. The result logs it, since a pool may stay open for long. */
  onLost(upload: PendingUpload, why: string, cause?: unknown): Effect.Effect<void> {
    const loss = undelivered(upload, why, cause)
    this.firstLoss ??= loss
    return Effect.logWarning(`effect-gun: ${loss.message}`)
  }

  /**
   * Waits for as long as they move, and dies if any was not delivered. It does not wait on a test's Clock, which nobody
   * would move for a finalizer.
   */
  flush(timers: Timers): Effect.Effect<void> {
    const timeout = { timers, millis: LONGEST_STALL_MILLIS, expire: () => this.owing() }
    const poll = (): Effect.Effect<void> | undefined => (timers.isLive && this.owing() ? undefined : Effect.void)
    const left = Compat.catchAll(this.flushed.until(poll, { timeout }), (stalled) =>
      Effect.die(undelivered(stalled, `it made no progress for ${LONGEST_STALL_MILLIS} ms`))
    )
    return Effect.flatMap(left, () => (this.firstLoss === undefined ? Effect.void : Effect.die(this.firstLoss)))
  }

  private owing(): PendingUpload | undefined {
    return [...this.uploads].find((upload) => upload.owesBody)
  }
}
