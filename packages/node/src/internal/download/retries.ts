/** What follows an attempt that has failed: another after a pause, a request for the whole file, or the failure. */
import type { RequestError } from "@effect-gun/core"
import {
  Backoff,
  doubling,
  isRequestError,
  isTransient,
  MAX_RETRY_AFTER,
  retryAfter,
  withUnprocessed
} from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Compat from "#effect"
import type { PartFile } from "./partFile.js"
import type { Downloaded, Transfer } from "./transfer.js"

export type Retry = Schedule.Schedule<unknown, RequestError>

/** Keeps a failure of the disk or of `onProgress`, which may be a request's, from being taken for a cut. */
class Fatal {
  constructor(readonly error: unknown) {}
}

export const fatal = <A, R>(effect: Effect.Effect<A, unknown, R>): Effect.Effect<A, unknown, R> =>
  Effect.mapError(effect, (error) => new Fatal(error))

const defaultRetry = (): Retry => Compat.whileBoth(Schedule.recurs(10), doubling(100, 10_000))

/** A file that changes faster than it can be fetched must not count as progress for ever. */
const MOST_SETBACKS = 3

type Outcome = Effect.Effect<Downloaded, unknown, unknown>

export const withRetries = (transfer: Transfer<unknown, unknown>, part: PartFile, retry?: Retry | false): Outcome => {
  const backoff = retry === false ? undefined : new Backoff(retry ?? defaultRetry())
  const found = part.size
  let furthest = found
  let setbacks = 0
  let askedForWhole = false
  let mayHaveRun = false

  /** Bytes that the next attempt will fetch again are no progress. */
  const hasProgressed = (): boolean => {
    if (part.note === undefined) return false
    if (part.size <= furthest && !(transfer.joined && setbacks++ < MOST_SETBACKS)) return false
    furthest = part.size
    return true
  }

  /** Until the file has begun nothing has been cut, and whether to try again is for `retryRequests` to say. */
  const waitToResume = (error: RequestError): Effect.Effect<boolean> => {
    if (backoff === undefined || !transfer.begun || !isTransient(error)) return Effect.succeed(false)
    if (retry === undefined && hasProgressed()) backoff.reset()
    return Effect.flatMap(retryAfter(error._tag === "StreamError" ? error.headers : undefined), (asked) =>
      asked > MAX_RETRY_AFTER ? Effect.succeed(false) : backoff.wait(error, asked)
    )
  }

  /**
   * The range itself may be what fails, and then every later call would fail too. A failure that may pass, or is a
   * middleware's, is given one more call first, since the whole file takes the place of the stored bytes.
   */
  const lastResort = (error: unknown): Outcome => {
    const ours = isRequestError(error)
    if (transfer.stuck && !askedForWhole && !(ours && error.unprocessed)) {
      if ((ours && !isTransient(error)) || part.note?.stuck) return attempt(true)
      if (part.size === found) part.noteStuck()
    }
    const ran = transfer.begun || mayHaveRun
    return Effect.fail(ours && ran && error.unprocessed ? withUnprocessed(error, false) : error)
  }

  const recover = (error: unknown): Outcome => {
    if (error instanceof Fatal) return Effect.fail(error.error)
    if (!isRequestError(error)) return lastResort(error)
    return Effect.flatMap(waitToResume(error), (again) => (again ? attempt(false) : lastResort(error)))
  }

  const attempt = (whole: boolean): Outcome => {
    askedForWhole = whole
    mayHaveRun ||= whole
    return Compat.catchAll(transfer.attempt(whole), recover)
  }

  return attempt(false)
}
