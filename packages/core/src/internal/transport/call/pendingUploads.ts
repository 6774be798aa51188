import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { Signal } from "../../base/runtime/signal.js"
import type { Timers } from "../../base/runtime/timers.js"
import { LONGEST_STALL_MILLIS } from "../../protocol/readingTime.js"
import type { Upload } from "./upload.js"

const CUT_SHORT = `effect-gun: a server answered before it had all of an upload, and then read no more of it for ${LONGEST_STALL_MILLIS} ms`

type PendingUpload = Pick<Upload, "isBounded">

/** The uploads that a server accepted before it had all of them. Their users have a response, and think them done. */
export class PendingUploads {
  private readonly uploads = new Set<PendingUpload>()
  private readonly flushed = new Signal()

  add(upload: PendingUpload): void {
    this.uploads.add(upload)
  }

  delete(upload: PendingUpload): void {
    if (this.uploads.delete(upload) && this.isFlushed()) this.flushed.notify()
  }

  onProgress(): void {
    this.flushed.extend()
  }

  /** Waits for as long as they move. It does not wait on a test's Clock, which nobody would move for a finalizer. */
  flush(timers: Timers): Effect.Effect<void> {
    const timeout = { timers, millis: LONGEST_STALL_MILLIS, expire: () => "late" }
    const left = this.flushed.until(() => (!timers.isLive || this.isFlushed() ? Effect.void : undefined), { timeout })
    return Compat.catchAll(left, () => Effect.logWarning(CUT_SHORT))
  }

  private isFlushed(): boolean {
    return ![...this.uploads].some((upload) => upload.isBounded)
  }
}
