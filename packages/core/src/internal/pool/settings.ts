import * as Schedule from "effect/Schedule"
import type { RequestError } from "../../Errors.js"
import { sharedReaders } from "../link/settings.js"
import { readBaseUrl } from "../message/baseUrl.js"
import * as Read from "../message/optionReaders.js"
import { readRetryBudget } from "../policy/budget.js"
import { readHedge } from "../policy/hedge.js"
import { readBalance } from "./replicas/settings.js"

export const readMaxRedirects = Read.integer(0, 0)

export const readRetryRequests = Read.matching<Schedule.Schedule<unknown, RequestError> | false>(
  (value) => value === false || Schedule.isSchedule(value),
  "a Schedule or false"
)

export const readRetryStatuses: Read.Reader<ReadonlySet<number> | undefined> = (value, name) => {
  if (value === undefined) return undefined
  const valid =
    Array.isArray(value) && value.every((status) => Number.isInteger(status) && status >= 200 && status <= 999)
  return valid ? new Set(value) : Read.invalid(name, "a list of statuses, such as [429, 503]")
}

const readMiddleware: Read.Reader<ReadonlyArray<unknown> | undefined> = (value, name) => {
  if (value === undefined) return undefined
  const valid = Array.isArray(value) && value.every((each) => typeof each === "function")
  return valid ? [...value] : Read.invalid(name, "a list of functions")
}

/** Under this key a cache holds the function by which a pool joins it, so that a pool imports none of its code. */
export const CACHE: unique symbol = Symbol("HttpCache")

export const readPoolOptions = Read.struct({
  ...sharedReaders,
  // A pool has no Schedule to give up on, so an attempt that hangs must end by itself.
  connectTimeout: Read.millis(10_000),
  maxConnections: Read.integer(128),
  maxTotalConnections: Read.integer(Number.POSITIVE_INFINITY),
  maxQueued: Read.integer(Number.POSITIVE_INFINITY),
  // Under the 5 s after which many servers close without a hint, so that a request seldom meets a closing socket.
  idleTimeout: Read.millis(4000),
  maxLifetime: Read.millis(Number.POSITIVE_INFINITY),
  shutdownTimeout: Read.millis(15_000),
  socketPath: Read.matching<string>(
    // A leading NUL names an abstract socket. The system would cut the path at any other.
    (value) => typeof value === "string" && value !== "" && !value.includes("\0", 1),
    "the path of a Unix socket"
  ),
  maxReplays: Read.integer(5, 0),
  maxRedirects: readMaxRedirects,
  retryRequests: readRetryRequests,
  retryStatuses: readRetryStatuses,
  retryBudget: readRetryBudget,
  balance: readBalance,
  hedge: readHedge,
  middleware: readMiddleware,
  attemptMiddleware: readMiddleware,
  cache: Read.matching<{ readonly [CACHE]: unknown }>(
    (value) => CACHE in Object(value),
    "a cache, as from `yield* HttpCache.make()`"
  ),
  baseUrl: readBaseUrl
})

export type PoolSettings = ReturnType<typeof readPoolOptions>
