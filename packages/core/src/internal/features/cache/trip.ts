/** One request to the server, and what its answer does to the cache (RFC 9111 §3 and §4.3). */

import type { Request } from "../../client/request/request.js"
import { MadeSource } from "../../client/response/made.js"
import type { HttpResponse } from "../../client/response/response.js"
import { sourceOf } from "../../client/response/response.js"
import type { ResponseSource } from "../../client/response/source.js"
import { type Fields, fieldValue, parseLength } from "../../http/fields.js"
import type { Pairs } from "../../http/headerPairs.js"
import type { Call } from "../../transport/call/call.js"

import type { Cache } from "./cache.js"
import { Entry, type Head, supersedes } from "./entry.js"
import { Fill } from "./fill.js"
import { Flight, type Outcome } from "./flight.js"
import type { Ticket } from "./flights.js"
import { namedBy } from "./invalidation.js"
import { selectedBy } from "./keys.js"
import type { Query } from "./query.js"
import { isServerError } from "./reuse.js"

import { conditionsFor, describes, freshened } from "./validation.js"

const NO_CONDITIONS: Pairs = []

export class Trip extends Flight {
  private readonly requestTime: number
  private readonly conditions: Pairs
  /** The fields that went to the server, unless an `attemptMiddleware` sent none, or sent another's request. */
  private sent: Fields | undefined
  private isSigned = false
  /** Set if others may wait for it. */
  private ticket: Ticket | undefined = undefined
  private isSuperseded = false
  /** Each copy of a hedged request has its own. */
  private readonly fills: Array<readonly [ResponseSource, Fill]> = []

  constructor(
    private readonly cache: Cache,
    private readonly query: Query,
    /** The entry that could not be used as it was. */
    private readonly stored: Entry | undefined,
    private readonly signing: { check(query: Query, call: Call): boolean } | undefined
  ) {
    super(query, cache.epoch)
    this.requestTime = query.now()
    this.conditions = stored !== undefined && query.isPlain ? conditionsFor(stored) : NO_CONDITIONS
    this.sent = signing === undefined ? query.fields : undefined
  }

  /** What to send. */
  get request(): Request {
    const { request } = this.query
    return (this.conditions.length === 0 ? request : request.adding(this.conditions)).watchedBy((call) => ({
      onHead: () => this.onCallHead(call)
    }))
  }

  /** Lets others of a variant wait for it, unless another has taken that place. */
  lead(variant: string): void {
    const { flights } = this.cache
    const { url } = this.query
    if (flights.find(url, variant) === undefined) this.ticket = flights.add(url, variant, this)
  }

  private onCallHead(call: Call): void {
    if (this.signing !== undefined) {
      this.isSigned ||= !this.signing.check(this.query, call)
      this.sent = this.isSigned ? undefined : call.request.fields
    }
    this.fillFrom(call)
  }

  /** Gives the caller's response, or undefined if a 304 was about another body than the one that is stored. */
  answer(response: HttpResponse): HttpResponse | undefined {
    const { query, stored } = this
    const source = sourceOf(response)
    const { status } = source
    if (stored !== undefined && status === 304) return this.notModified(response, source, stored)
    if (isServerError(status) && stored !== undefined) {
      this.finish("failed")
      const stale = query.inPlaceOfError(stored)
      if (stale !== undefined) source.cancel()
      return stale ?? response
    }
    if (query.line.method === "HEAD") this.compareHead(source)
    else {
      this.isSuperseded = supersedes(status)
      // One that an `attemptMiddleware` made from the server's is seen only now, and its body may have begun to flow.
      if (source instanceof MadeSource && this.fillFrom(source)) source.catchUp()
      const fill = this.fills.splice(0).find(([from]) => from === source)?.[1]
      if (fill !== undefined && this.sent !== undefined) fill.report()
      else this.finish(status >= 500 ? "failed" : "unshared")
    }
    return response
  }

  onFill({ state, entry }: Fill): void {
    if (state === "open") this.onHead()
    else if (state === "whole") this.save(entry)
    else if (state === "tooLarge") this.finish("unshared")
    else this.finish(state === "cancelled" ? "left" : "failed")
    if (state === "corrupt") this.cache.storage.remove(this.query, entry, this.query.request.env)
  }

  finish(outcome: Outcome, entry?: Entry): void {
    if (this.outcome !== undefined) return
    const { cache, query, stored, ticket } = this
    if (ticket !== undefined) cache.flights.remove(ticket)
    if (outcome === "unshared" && this.isAwaited) cache.unshared.set(query.url, true)
    else if (outcome === "stored") cache.unshared.delete(query.url)
    const isReplaced = entry !== undefined && stored !== undefined && query.variant(stored) === query.variant(entry)
    if (stored !== undefined && this.isSuperseded && !isReplaced && (outcome === "stored" || outcome === "unshared")) {
      cache.storage.remove(query, stored, query.request.env)
    }
    this.end(outcome, entry)
  }

  private headOf({ status, protocol }: ResponseSource, fields: Fields): Head {
    return { status, protocol, fields, requestTime: this.requestTime, responseTime: this.query.now() }
  }

  private mayStore(entry: Entry): boolean {
    const { query, sent } = this
    if (sent === undefined || !entry.isStorable(query.fields) || !entry.isReusable) return false
    return sent === query.fields || selectedBy(entry.vary, sent) === selectedBy(entry.vary, query.fields)
  }

  private fillFor(source: ResponseSource, fields: Fields): Fill | undefined {
    const { cache, query, stored } = this
    if (query.line.method === "HEAD" || (stored !== undefined && !supersedes(source.status))) return undefined
    // The answer to a POST is for later GETs only if it says so, and for how long (RFC 9110 §9.3.3).
    const isPost = query.line.method === "POST"
    if (isPost && (source.status !== 200 || namedBy("content-location", fields, query.url) !== query.url))
      return undefined
    const entry = new Entry(this.headOf(source, fields), cache.shared)
    if (!this.mayStore(entry) || (isPost && !entry.hasExplicitLifetime)) return undefined
    const length = fieldValue(fields, "content-length")
    return new Fill(entry, this, cache.room, length === undefined ? Number.NaN : parseLength(length))
  }

  private fillFrom(source: ResponseSource): boolean {
    const fill = this.fillFor(source, source.fields)
    if (fill === undefined || !source.body.watch(fill)) return false
    this.fills.push([source, fill])
    return true
  }

  private save(entry: Entry): void {
    const { cache, query } = this
    if (cache.isOutdated(query.url, this.epoch)) this.finish("left")
    else {
      cache.storage.save(query, entry, query.request.env)
      this.finish(entry.lifetime > entry.age(query.now()) ? "stored" : "unshared", entry)
    }
  }

  private renew(stored: Entry, source: ResponseSource): Entry {
    const entry = freshened(stored, this.headOf(source, source.fields))
    this.isSuperseded = this.sent !== undefined
    if (this.mayStore(entry)) this.save(entry)
    else this.finish("unshared")
    return entry
  }

  private notModified(response: HttpResponse, source: ResponseSource, stored: Entry): HttpResponse | undefined {
    const isSame = describes(source.fields, stored)
    if (this.conditions.length === 0) {
      // It answers the caller's own condition, which may be about another body.
      if (isSame) this.renew(stored, source)
      else this.finish("left")
      return response
    }
    // A date cannot tell this user's body from the one that was fetched without a credential.
    if (this.isSigned || (isSame === false && fieldValue(source.fields, "etag") !== undefined)) {
      this.isSuperseded = !this.isSigned
      this.finish("unshared")
      return undefined
    }
    return this.query.revalidated(this.renew(stored, source), response)
  }

  /** RFC 9111 §4.3.5. */
  private compareHead(source: ResponseSource): void {
    const { stored } = this
    const length = fieldValue(source.fields, "content-length")
    const hasLength = length === undefined || parseLength(length) === stored?.body.length
    if (stored?.status === source.status && hasLength && describes(source.fields, stored)) this.renew(stored, source)
    else {
      this.isSuperseded = source.status !== 405 && supersedes(source.status)
      this.finish("unshared")
    }
  }
}
