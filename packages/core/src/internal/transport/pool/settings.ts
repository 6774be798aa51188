import * as Schedule from "effect/Schedule"
import type { RequestError } from "../../../Errors.js"
import { Invalid } from "../../base/errors.js"
import * as Read from "../../base/options.js"
import { readRetryBudget } from "../../client/request/budget.js"
import { readHedge } from "../../client/steps/hedgeRecords.js"
import { readBaseUrl } from "../../http/baseUrl.js"
import type { Fields } from "../../http/fields.js"
import { sharedReaders } from "../link/settings.js"
import { readBalance } from "../replicas/settings.js"

/** What Node's `fetch` waits for a head, and for each piece of a body. */
export const FETCH_TIMEOUT = 300_000

export const readMaxRedirects = Read.integer(20, 0)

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

const readTrustedOrigins: Read.Reader<ReadonlySet<string> | undefined> = (value, name) => {
  const refuse = (): never => Read.invalid(name, 'a list of origins with no path, such as ["https://cdn.example.com"]')
  const read = (given: string | URL): string => {
    const url = URL.canParse(given) ? new URL(given) : refuse()
    return /^https?:$/.test(url.protocol) && url.href === `${url.origin}/` && !url.host.includes("*")
      ? url.origin
      : refuse()
  }
  return value === undefined ? undefined : new Set((Array.isArray(value) ? value : refuse()).map(read))
}

/** Under this key a cache holds the function by which a pool joins it, so that a pool imports none of its code. */
export const CACHE: unique symbol = Symbol("HttpCache")

const readEach = Read.struct({
  ...sharedReaders,
  timeout: Read.millis(FETCH_TIMEOUT),
  // A pool has no Schedule to give up on, so an attempt that hangs must end by itself.
  connectTimeout: Read.millis(10_000),
  maxConnections: Read.integer(128),
  maxTotalConnections: Read.integer(Number.POSITIVE_INFINITY),
  maxQueued: Read.integer(100_000),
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
  baseUrl: readBaseUrl,
  trustedOrigins: readTrustedOrigins
})

/** `fetch` sends both of these, and some servers refuse a request without them. */
const USUAL_HEADERS: Fields = ["accept", "*/*", "user-agent", "effect-gun"]

export interface PoolSettings extends ReturnType<typeof readEach> {
  /** Sent unless the request or the default headers name them. */
  readonly usualHeaders: Fields
  /** The default limit only guards against bursts, so it leaves out the connections that long exchanges hold. */
  readonly isLimitHard: boolean
  /** The `streamTimeout` of the HttpClient Layer, and of `fetch`, whose every body is a stream. */
  readonly layerStreamTimeout: number
  readonly fetchStreamTimeout: number
}

/** Throws `Invalid`. */
export const readPoolOptions = (options: unknown, hasZlib: boolean): PoolSettings => {
  const settings = readEach(options, "")
  const { socketPath, proxy, balance, baseUrl, timeout, streamTimeout } = settings
  if (socketPath !== undefined && proxy) throw new Invalid("the option socketPath cannot be used with the option proxy")
  if (balance !== undefined && (proxy || socketPath)) {
    throw new Invalid("the option balance cannot be used with proxy or socketPath, which choose the address themselves")
  }
  if (balance?.endpoints !== undefined && baseUrl === undefined) {
    throw new Invalid("the option balance.endpoints needs the option baseUrl, whose origin they serve")
  }
  const given: Partial<Record<keyof typeof settings, unknown>> = options ?? {}
  return {
    ...settings,
    decompress: given.decompress === undefined ? hasZlib : settings.decompress,
    usualHeaders: USUAL_HEADERS,
    isLimitHard: given.maxConnections !== undefined,
    layerStreamTimeout: given.streamTimeout === undefined ? FETCH_TIMEOUT : streamTimeout,
    fetchStreamTimeout: given.streamTimeout === undefined ? timeout : streamTimeout
  }
}
