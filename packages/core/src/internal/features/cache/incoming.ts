/** A request as the cache reads it, and the responses that an entry gives it. */

import * as Compat from "#effect"
import { EMPTY } from "../../base/bytes.js"
import type { Request } from "../../client/request/request.js"
import { type Answer, makeResponse } from "../../client/response/made.js"
import type { HttpResponse } from "../../client/response/response.js"
import { sourceOf } from "../../client/response/response.js"
import { setsNewCookie, storeCookies } from "../../http/cookies.js"
import { type Fields, fieldValue, NO_FIELDS, withoutFields } from "../../http/fields.js"
import type { RequestLine } from "../../http/wireRequest.js"
import type { ProtocolName } from "../../protocol/contract.js"
import type { Directives } from "./directives.js"
import type { Entry } from "./entry.js"
import { Key } from "./keys.js"
import { partialFields, rangeIn } from "./ranges.js"
import { coversError, directivesOf, reuseOf } from "./reuse.js"
import { isConditional, isNotModified, notModifiedFields } from "./validation.js"

export class IncomingRequest extends Key {
  readonly asked: Directives
  readonly hasRange: boolean
  /** Whether it asks for the whole body, with no condition of its own. The cache adds validators only to such a request. */
  readonly isPlain: boolean
  /** Whether it may neither be answered from the cache nor be stored. */
  readonly bypasses: boolean
  /** The entry that the look-up found, whether or not it could answer. */
  found: Entry | undefined = undefined

  constructor(
    readonly request: Request,
    readonly line: RequestLine,
    private readonly label: string,
    { url, owner, unlisted, fields }: Key,
    shared: boolean,
    /** The `epoch` of the cache when it came. */
    readonly epoch: number,
    /** How many entries had been saved by then. */
    readonly saves: number
  ) {
    super(url, owner, unlisted, fields)
    this.asked = directivesOf(fields)
    this.hasRange = line.method === "GET" && fieldValue(fields, "range") !== undefined
    this.isPlain = line.method === "GET" && !this.hasRange && !isConditional(fields)
    const { cacheMode } = request.settings
    // The Fetch standard takes a caller's own conditions past a private cache. One that acts as a proxy's answers them.
    const skips = cacheMode === "default" && !shared && line.method !== "POST" && isConditional(fields)
    this.bypasses = skips || this.asked.noStore || cacheMode === "no-store"
  }

  /** The same request under another key, for which nothing has been looked up. */
  under(key: Key, shared: boolean): IncomingRequest {
    return new IncomingRequest(this.request, this.line, this.label, key, shared, this.epoch, Number.NEGATIVE_INFINITY)
  }

  /** Whether it asks for events, which never become an entry, and whose server must learn at once that it has left. */
  get wantsEvents(): boolean {
    return fieldValue(this.fields, "accept")?.includes("text/event-stream") === true
  }

  /**
   * Whether an answer sets a new cookie. Its body may then be for that cookie's holder alone, as a form's token is. A
   * caller who has a token and no jar shares its entries with nobody else, and wants no cookie.
   */
  opensSession(answer: Fields): boolean {
    const hasJar = this.request.env.settings.cookies !== undefined
    return (hasJar || fieldValue(this.fields, "authorization") === undefined) && setsNewCookie(this.fields, answer)
  }

  /** Gives the jar the cookies of a response that does not go up to the step for cookies. */
  keepCookiesOf(response: HttpResponse): void {
    const { env, settings } = this.request
    const { request, fields } = sourceOf(response)
    if (env.settings.cookies !== undefined && !settings.omitsCookies)
      storeCookies(env.settings.cookies, request, fields)
  }

  get origin(): string {
    return `${this.line.scheme}://${this.line.authority}`
  }

  /** The time of day, which entries need because a store outlives the process. */
  now(): number {
    return Compat.millisOf(this.request.env.timers.clock)
  }

  /** Whether an entry holds what it asks for. */
  fits(entry: Entry): boolean {
    return !this.hasRange || rangeIn(entry, this.fields) !== undefined
  }

  /** Whether `fetch` asks for an entry of any age. */
  get takesAny(): boolean {
    const mode = this.request.settings.cacheMode
    return mode === "force-cache" || mode === "only-if-cached"
  }

  /** Whether it could be given an entry without asking the server, now or in place of an error. */
  mayGetUnasked(entry: Entry): boolean {
    const now = this.now()
    return this.takesAny || reuseOf(entry, this.asked, now) !== "validate" || coversError(entry, this.asked, now)
  }

  /** The response from an entry that fits, for which the server was not asked. */
  reuse(entry: Entry, now: number): HttpResponse {
    const response = this.respond(this.partOf(entry, entry.fieldsAt(now)), entry.protocol)
    response.cached = entry.age(now) < entry.lifetime ? "hit" : "stale"
    return response
  }

  /** The response from an entry that a 304 has renewed. This caller gets what the entry left out of it, such as cookies. */
  revalidated(entry: Entry, notModified: HttpResponse): HttpResponse {
    const fields = entry.fieldsAt(entry.responseTime)
    const isLeftOut = (name: string): boolean => name.startsWith("set-cookie") || entry.withholds(name)
    fields.push(...withoutFields(sourceOf(notModified).fields, (name) => !isLeftOut(name)))
    const response = this.respond(this.partOf(entry, fields), notModified.protocol).standingFor(notModified)
    response.cached = "revalidated"
    return response
  }

  /** For `only-if-cached` (RFC 9111 §5.2.1.7). */
  gatewayTimeout(): HttpResponse {
    return this.respond({ status: 504, fields: NO_FIELDS, content: EMPTY }, "http1")
  }

  private partOf(entry: Entry, fields: Fields): Answer {
    const { status, body } = entry
    if (this.isPlain) return { status, fields, content: body }
    if (isNotModified(this.fields, entry)) return { status: 304, fields: notModifiedFields(fields), content: EMPTY }
    if (this.line.method === "HEAD") return { status, fields, content: EMPTY }
    const range = rangeIn(entry, this.fields)
    if (range === undefined) return { status, fields, content: body }
    const content = body.subarray(range.start, range.end)
    return { status: 206, fields: partialFields(fields, range, body.length), content }
  }

  private respond(answer: Answer, protocol: ProtocolName): HttpResponse {
    const { settings: limits, env } = this.request
    // A `host` header is the authority of a request on the wire, and so names the site that cookies are kept for.
    const host = fieldValue(this.fields, "host")
    const request = host === undefined ? this.line : { ...this.line, authority: host }
    return makeResponse(answer, { request, label: this.label, protocol, limits, env })
  }
}
