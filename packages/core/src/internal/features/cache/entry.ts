/** A stored response: whether it may be stored, which of its fields are, and its freshness (RFC 9111 §3 and §4.2). */
import type { Response } from "../../../Exchange.js"
import { EMPTY } from "../../base/bytes.js"
import { parseDate, parseExpires } from "../../http/dates.js"
import { type Fields, fieldValue, listOf, withoutFields } from "../../http/fields.js"
import { type Directives, parseDirectives, parseSeconds, remembering } from "./directives.js"

/** A response's head, with the times at which it was asked for and came. */
export interface Head {
  readonly status: number
  readonly protocol: Response["protocol"]
  readonly fields: Fields
  readonly requestTime: number
  readonly responseTime: number
}

/** A body up to this size may be in scratch memory, so storage makes a copy of its own. */
export const SMALL_BODY = 4096

/** Statuses that may be stored without a directive that allows it (RFC 9110 §15.1). */
const HEURISTIC_STATUSES = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501]

/** These answer something in the request that is not part of the key, or are barred by RFC 6585. */
const UNSTORED_STATUSES = [206, 304, 407, 412, 416, 417, 428, 429, 431, 511]

/** Whether a response with this status shows that an earlier one is out of date. */
export const supersedes = (status: number): boolean => status < 500 && !UNSTORED_STATUSES.includes(status)

/** The statuses of RFC 9110, for `must-understand`. */
const KNOWN_STATUS = /^(20[0-5]|30[0-378]|40\d|41[0-7]|42[126]|50[0-5])$/

/** Without a lifetime from the server, a tenth of the time since the last change is used, up to a day. */
const HEURISTIC_SHARE = 0.1
const LONGEST_HEURISTIC = 24 * 60 * 60 * 1000

/** Fields of one connection or proxy (RFC 9111 §3.1), and those that act once on whoever receives them. */
const UNSTORED_FIELDS: ReadonlyArray<string> = [
  "connection",
  "keep-alive",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
  "proxy-authenticate",
  "proxy-authentication-info",
  "proxy-authorization",
  "set-cookie",
  "set-cookie2"
]

const parseNames = /* @__PURE__ */ remembering((text): ReadonlyArray<string> => [...new Set(listOf(text))].sort())

/** The lifetime that the server gave, if it gave one (RFC 9111 §4.2.1). */
const explicitLifetime = (fields: Fields, said: Directives, shared: boolean, date: number): number | undefined => {
  const maxAge = (shared ? said.sharedMaxAge : undefined) ?? said.maxAge
  if (maxAge !== undefined) return maxAge
  const expires = fieldValue(fields, "expires")
  return expires === undefined ? undefined : Math.max(parseExpires(expires, date) - date, 0) || 0
}

const heuristicLifetime = (fields: Fields, date: number): number => {
  const modified = fieldValue(fields, "last-modified")
  if (modified === undefined || /no-cache/i.test(fieldValue(fields, "pragma") ?? "")) return 0
  return Math.min(Math.max(date - parseDate(modified, date), 0) * HEURISTIC_SHARE, LONGEST_HEURISTIC) || 0
}

export class Entry implements Head {
  readonly status: number
  readonly protocol: Response["protocol"]
  readonly requestTime: number
  readonly responseTime: number
  /** With a `date`, and with no `age`. */
  readonly fields: Fields
  readonly directives: Directives
  /** The `age` that it came with. */
  readonly ageValue: number
  readonly lifetime: number
  readonly hasExplicitLifetime: boolean
  /** The request fields that chose it, sorted. */
  readonly vary: ReadonlyArray<string>
  /** As the server coded it. It is set once the whole has come, and no caller is given this memory. */
  body: Uint8Array = EMPTY
  /** Set once the server has shown that it is out of date, for the requests that found it before then. */
  isOutdated = false
  private readonly initialAge: number

  constructor(
    { status, protocol, fields, requestTime, responseTime }: Head,
    readonly shared: boolean
  ) {
    this.status = status
    this.protocol = protocol
    this.requestTime = requestTime
    this.responseTime = responseTime
    this.directives = parseDirectives(fieldValue(fields, "cache-control") ?? "")
    const ofConnection = parseNames(fieldValue(fields, "connection") ?? "")
    const kept = withoutFields(
      fields,
      (name) => name === "age" || UNSTORED_FIELDS.includes(name) || ofConnection.includes(name) || this.withholds(name)
    )
    const dateField = fieldValue(kept, "date")
    if (dateField === undefined) kept.push("date", new Date(responseTime).toUTCString())
    this.fields = kept

    // A date has whole seconds, so the fraction of one that has passed is no sign of age.
    const second = responseTime - (responseTime % 1000)
    const sent = dateField === undefined ? second : parseDate(dateField, responseTime)
    const date = Number.isNaN(sent) ? second : sent
    this.ageValue = parseSeconds(fieldValue(fields, "age")?.split(",", 1)[0].trim()) ?? 0
    this.initialAge = Math.max(second - date, this.ageValue + Math.max(responseTime - requestTime, 0))

    const explicit = explicitLifetime(fields, this.directives, shared, date)
    this.hasExplicitLifetime = explicit !== undefined
    this.lifetime = this.directives.noCache ? 0 : (explicit ?? heuristicLifetime(fields, date))

    // A coded body is of use only to a caller who asked for the coding, whether or not the server says so.
    const vary = fieldValue(fields, "vary") ?? ""
    this.vary = parseNames(fieldValue(fields, "content-encoding") === undefined ? vary : `${vary},accept-encoding`)
  }

  get isPublic(): boolean {
    return this.directives.public && !this.directives.private
  }

  /** Whether its directives keep a field for the caller whom the server answered. */
  withholds(name: string): boolean {
    const { noCacheFields, privateFields } = this.directives
    return noCacheFields.includes(name) || (this.shared && privateFields.includes(name))
  }

  /** RFC 9111 §4.2.3. A clock that has been put back does not make an entry younger. */
  age(now: number): number {
    return this.initialAge + Math.abs(now - this.responseTime)
  }

  /** Whether it may ever be used stale without asking the server (RFC 9111 §4.2.4). */
  get mayBeStale(): boolean {
    const { noCache, mustRevalidate, proxyRevalidate, sharedMaxAge } = this.directives
    return !(noCache || mustRevalidate || (this.shared && (proxyRevalidate || sharedMaxAge !== undefined)))
  }

  /** RFC 9111 §3, for a response to a request with these fields. */
  isStorable(request: Fields): boolean {
    const { status, directives: said } = this
    if (status < 200 || UNSTORED_STATUSES.includes(status) || this.vary.includes("*")) return false
    if (said.mustUnderstand ? !KNOWN_STATUS.test(String(status)) : said.noStore) return false
    if (this.shared) {
      const isForAll = said.public || said.mustRevalidate || said.sharedMaxAge !== undefined
      if (said.private || (!isForAll && fieldValue(request, "authorization") !== undefined)) return false
    }
    return this.hasExplicitLifetime || said.public || said.private || HEURISTIC_STATUSES.includes(status)
  }

  /** Whether an ordinary request could ever be answered with it. */
  get isReusable(): boolean {
    const { fields, directives } = this
    // A second reader of an event stream wants the events from now on.
    if (/^text\/event-stream/i.test(fieldValue(fields, "content-type") ?? "")) return false
    if (this.lifetime > 0 || (fieldValue(fields, "etag") ?? fieldValue(fields, "last-modified")) !== undefined)
      return true
    return this.mayBeStale && (directives.staleWhileRevalidate ?? directives.staleIfError) !== undefined
  }

  /** The fields to answer with. */
  fieldsAt(now: number): Array<string> {
    return [...this.fields, "age", String(Math.floor(this.age(now) / 1000))]
  }
}
