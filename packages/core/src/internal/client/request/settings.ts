/** The one table of what a pool or connection sets for all its requests, and each request can override. */

import * as Schedule from "effect/Schedule"
import type { RequestError } from "../../../Errors.js"
import * as Read from "../../base/options.js"
import type { Fields } from "../../http/fields.js"
import { NO_FIELDS } from "../../http/fields.js"
import type { Spelling } from "../../http/wireRequest.js"
import type { Limits } from "../../transport/call/env.js"
import { RETRY_STATUSES } from "../../transport/policy/table.js"

const NEVER = Number.POSITIVE_INFINITY

/** What Node's `fetch` waits for a head, and for each piece of a body. */
export const FETCH_TIMEOUT = 300_000

/** Who takes a setting. Each also takes those of the ones before it, but a pool has no "poolRequest" setting of its own. */
const TAKERS = ["start", "connection", "pool", "poolRequest"] as const
export type Taker = (typeof TAKERS)[number]

/** `read` is given only a value that is there. A connection keeps Gun's defaults. */
const setting = <A>(taker: Taker, read: Read.Reader<A | undefined>, onPool: A, onConnection = onPool) => ({
  rank: TAKERS.indexOf(taker),
  read: read as Read.Reader<A>,
  onPool,
  onConnection
})

const readFailOnStatus = Read.matching<boolean | ((status: number) => boolean)>(
  (value) => typeof value === "boolean" || typeof value === "function",
  "true, false or a function of the status"
)

const readRetryRequests = Read.matching<Schedule.Schedule<unknown, RequestError> | false>(
  (value) => value === false || Schedule.isSchedule(value),
  "a Schedule or false"
)

const readRetryStatuses: Read.Reader<ReadonlySet<number>> = (value, name) =>
  Array.isArray(value) && value.every((status) => Number.isInteger(status) && status >= 200 && status <= 999)
    ? new Set(value)
    : Read.invalid(name, "a list of statuses, such as [429, 503]")

const readHedgeParts = Read.struct({
  /** Undefined where the origin's recent answers decide. */
  after: (value: unknown, name: string) => (value === undefined ? undefined : Read.millis(0)(value, name))
})

const readHedge: Read.Reader<ReturnType<typeof readHedgeParts> | false> = (value, name) =>
  value === false ? value : readHedgeParts(value === true ? undefined : value, name)

const TABLE = {
  timeout: setting("start", Read.millis(0), FETCH_TIMEOUT, 5000),
  streamTimeout: setting("start", Read.millis(0), NEVER),
  deadline: setting("start", Read.millis(0), NEVER),
  maxBodySize: setting("start", Read.integer(0, 0), 256 * 1024 * 1024),
  decompress: setting("start", Read.boolean(false), true, false),
  failOnStatus: setting("connection", readFailOnStatus, false),
  maxRedirects: setting("pool", Read.integer(0, 0), 20, 0),
  retryRequests: setting("pool", readRetryRequests, false),
  retryStatuses: setting("pool", readRetryStatuses, RETRY_STATUSES),
  hedge: setting("pool", readHedge, false),
  idempotent: setting<boolean | undefined>("poolRequest", Read.boolean(false), undefined)
}

type Name = keyof typeof TABLE
type Readers = { readonly [Each in Name]: (typeof TABLE)[Each]["read"] }

/** The settings of the table, and those that only our own callers, such as `fetch`, can set. */
export interface RequestSettings extends Read.Values<Readers>, Limits {
  /** Sent unless the request or the default headers name them. */
  readonly usualHeaders: Fields
  readonly spelling: Spelling | undefined
  /** Whether it neither sends the jar's cookies nor stores any. */
  readonly omitsCookies: boolean
  /** How it uses a cache, by the names of the Fetch standard. Undefined leaves that to its headers. */
  readonly cacheMode: RequestCache | undefined
}

export const settingNames = (taker: Taker): Array<Name> =>
  (Object.keys(TABLE) as Array<Name>).filter((name) => TABLE[name].rank <= TAKERS.indexOf(taker))

const defaultOf = (name: Name, kind: "pool" | "connection"): unknown =>
  TABLE[name][kind === "pool" ? "onPool" : "onConnection"]

/** For the options of a pool or connection. Only a pool's include those that a connection does not take. */
export const settingReaders = (kind: "pool" | "connection"): Readers =>
  Object.fromEntries(
    settingNames(kind).map((name) => [
      name,
      (value: unknown, path: string) => (value === undefined ? defaultOf(name, kind) : TABLE[name].read(value, path))
    ])
  ) as Readers

/** `fetch` sends both of these, and some servers refuse a request without them. */
const USUAL_HEADERS: Fields = ["accept", "*/*", "user-agent", "effect-gun"]

/** The settings of a request that has none of its own. */
export const baseSettings = (kind: "pool" | "connection", options: Read.Values<Readers>): RequestSettings => ({
  ...(Object.fromEntries(
    settingNames("poolRequest").map((name) => [name, options[name] ?? defaultOf(name, kind)])
  ) as Read.Values<Readers>),
  usualHeaders: kind === "pool" ? USUAL_HEADERS : NO_FIELDS,
  spelling: undefined,
  omitsCookies: false,
  cacheMode: undefined,
  headMayBeHeld: false
})

/** `base`, with the settings that are among a request's options. Throws `Invalid`. */
export const settingsOver = (base: RequestSettings, options: object): RequestSettings => {
  let own: Record<string, unknown> | undefined
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name]
    if (value === undefined || value === null || !Object.hasOwn(TABLE, name)) continue
    own ??= { ...base }
    own[name] = TABLE[name as Name].read(value, name)
  }
  return (own as RequestSettings | undefined) ?? base
}
