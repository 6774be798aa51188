/** The options of an event stream, checked. */
import * as Predicate from "effect/Predicate"
import * as Schedule from "effect/Schedule"
import type { StreamError } from "../../../Errors.js"
import { invalidRequest } from "../../base/errors.js"
import * as Read from "../../base/options.js"
import { checkNames } from "../../client/unknownOptions.js"
import type { Event } from "./reader.js"

export interface SseSettings {
  readonly maxEventSize: number
  /** Tells the event that ends the answer, if there is to be one. */
  readonly isEnd: ((event: Event) => boolean) | undefined
  /** In milliseconds, or Infinity. */
  readonly eventTimeout: number
}

const NAMES = ["maxEventSize", "schema", "until", "eventTimeout"] as const
const FEED_NAMES = [...NAMES, "retry", "lastEventId"] as const

export const OPTIONS: ReadonlySet<string> = new Set(NAMES)
export const FEED_OPTIONS: ReadonlySet<string> = new Set(FEED_NAMES)

const readSize = Read.integer(16 * 1024 * 1024)
const readTimeout = Read.millis(Number.POSITIVE_INFINITY)
const readRetry = Read.matching(Schedule.isSchedule, "a Schedule")
const readSchema = Read.matching((value) => Predicate.hasProperty(value, "ast"), "a Schema")
const readUntil = Read.matching<string | SseSettings["isEnd"]>(
  (value) => typeof value === "string" || typeof value === "function",
  "a string or a function"
)

export const readSettings = (
  options: Partial<Record<(typeof FEED_NAMES)[number], unknown>> | undefined,
  known: ReadonlySet<string>
): SseSettings | StreamError => {
  try {
    checkNames(options, known)
    readRetry(options?.retry ?? undefined, "retry")
    Read.text(options?.lastEventId ?? undefined, "lastEventId")
    readSchema(options?.schema, "schema")
    const until = readUntil(options?.until, "until")
    return {
      maxEventSize: readSize(options?.maxEventSize, "maxEventSize"),
      isEnd: typeof until === "string" ? ({ data }) => data === until : until,
      eventTimeout: readTimeout(options?.eventTimeout, "eventTimeout")
    }
  } catch (error) {
    return invalidRequest(undefined, error)
  }
}
