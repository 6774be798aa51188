/** Follows a call's attempts, for `trace` and the `telemetry` options. With all of them off a call has no observer. */

import * as Compat from "#effect"
import type { RequestError } from "../../../Errors.js"
import { causesOf } from "../../base/errors.js"
import { parentSpanOf } from "../../base/runtime/tracing.js"
import type { MakeWatcher, Request } from "../../client/request/request.js"
import { failureText, millisText } from "../../client/steps/decisions.js"
import { isRedirect, tooManyRedirects } from "../../client/steps/redirects.js"
import { type Fields, fieldValue, printablePairs } from "../../http/fields.js"
import { labelOf } from "../../http/origin.js"
import { shownPath } from "../../http/secrets.js"
import { pathOf } from "../../http/template.js"
import type { Call } from "../../transport/call/call.js"
import type { BodyEnd, CallWatcher, Timeline } from "../../transport/call/watcher.js"
import type { Env } from "../../transport/link/env.js"
import type { Settings } from "../../transport/link/settings.js"
import type { RequestSeries } from "./requestMetrics.js"
import { RequestMetrics } from "./requestMetrics.js"
import { endRequestSpan, errorTypeOf, isLetGo, startRequestSpan, versionOf } from "./requestSpan.js"
import { type OpenSpan, traceparentOf } from "./spans.js"
import { type LiveTimings, phasesText, timingsUpTo } from "./timings.js"

const fieldsText = (fields: Fields, { request }: Call): string =>
  printablePairs(fields, request)
    .map(([name, value]) => ` [${name}: ${value}]`)
    .join("")

/** The address that a failure to connect was at, as the system's own error gives it. */
const dialledIn = (error: RequestError | undefined): Call["remoteAddress"] => {
  for (const cause of causesOf(error)) {
    const { address, port } = cause as { address?: unknown; port?: unknown }
    if (typeof address === "string" && typeof port === "number") return { host: address, port }
  }
  return undefined
}

/** A header of the user's wins, and one that they set to undefined keeps ours out. */
const propagates = ({ env, context, url, own, added }: Request): boolean =>
  env.settings.telemetry.propagate &&
  (context.baseUrl === undefined || context.isHome(url)) &&
  ![...own, ...added].some(([name]) => name === "traceparent")

/** A redirect leads to a path of the server's choice, which the template does not describe. */
const templateOf = ({ context: { template, redirects } }: Request): string | undefined =>
  template === undefined || redirects > 0 ? undefined : pathOf(template)

class Observer implements CallWatcher {
  readonly seesWire = true
  /** Undefined unless the attempts are to be traced. */
  private caller: Compat.Runtime<never> | undefined
  private readonly series: RequestSeries | undefined
  private readonly log: ((event: string) => void) | undefined
  private span: OpenSpan | undefined = undefined
  private timings: LiveTimings | undefined = undefined
  /** Where the call's fields have our `traceparent`. */
  private headerAt: number | undefined = undefined
  private resends = 0
  private startedAt = 0
  private sentAt = 0
  private uploadedAt: number | undefined = undefined
  private headAt: number | undefined = undefined

  constructor(
    private readonly call: Call,
    private readonly request: Request,
    metrics: RequestMetrics | undefined
  ) {
    const { env, context } = request
    const { requestSpans, propagate } = env.settings.telemetry
    const fiber = requestSpans || propagate ? Compat.runningFiber() : undefined
    const caller = fiber && Compat.runtimeOf(fiber)
    this.caller = caller && Compat.isTracing(caller) ? caller : undefined
    this.series = metrics?.seriesOf(call.route.origin, request.method, templateOf(request))
    this.log = env.tracer(call.label)
    context.id ??= call.id
    this.begin()
  }

  onSent(timeline: Timeline | undefined): void {
    const { call } = this
    this.sentAt = call.timers.now()
    this.uploadedAt = call.upload === undefined ? this.sentAt : undefined
    this.timings = timingsUpTo(this.sentAt, this.startedAt, timeline)
    if (timeline?.span !== undefined) this.span?.linkTo(timeline.span)
    this.span?.set({ "network.protocol.version": versionOf(call) })
    this.log?.(this.line(">", fieldsText(call.request.fields, call)))
  }

  onUploaded(): void {
    this.uploadedAt ??= this.call.timers.now()
  }

  onInformational(status: number): void {
    this.log?.(this.line(`< ${status}`, ""))
  }

  onHead(): void {
    const { call, timings } = this
    const now = call.timers.now()
    this.headAt = now
    // No attempt follows this one, and the caller's span may lead to the response, which must stay free to be collected.
    this.caller = undefined
    if (!call.bodiless) this.span?.loosen()
    if (timings !== undefined) {
      timings.send = (this.uploadedAt ?? now) - this.sentAt
      timings.wait = now - (this.uploadedAt ?? now)
      if (this.request.env.settings.telemetry.timings) call.attempt.timings = timings
    }
    this.log?.(this.line(`< ${call.status}`, this.progress(now, call.remoteAddress) + fieldsText(call.fields, call)))
  }

  onReplay(error: RequestError): void {
    this.endAttempt(error)
    this.log?.(this.line("replay", " at once"))
    this.timings = undefined
    this.begin()
  }

  onEnd(how: BodyEnd): void {
    this.endAttempt(how === "whole" ? undefined : this.call.error)
  }

  private endAttempt(error: RequestError | undefined): void {
    const { call, timings, series, headAt } = this
    const now = call.timers.now()
    if (timings !== undefined && headAt !== undefined) {
      timings.receive = now - headAt
      timings.total = now - this.startedAt
    }
    const failure = error === undefined || isLetGo(call, error) ? this.excessRedirect() : error
    series?.active(-1)
    series?.record(now - this.startedAt, call.status, errorTypeOf(call.status, failure), timings && versionOf(call))
    const peer = call.remoteAddress ?? dialledIn(error)
    if (this.span !== undefined) endRequestSpan(this.span, call, peer, failure)
    if (this.log === undefined) return
    const phases = timings && phasesText(timings)
    const progress = this.progress(now, peer) + (phases ? ` (${phases})` : "")
    if (failure === undefined) this.log(this.line(error ? "cancelled" : "done", progress))
    else this.log(this.line("failed", `${progress}: ${failureText(failure)}`))
  }

  /** An attempt may end before the step that follows redirects has seen its answer, and refused it. */
  private excessRedirect(): RequestError | undefined {
    const { call, request } = this
    const { maxRedirects } = request.settings
    const isLast = maxRedirects !== 0 && request.context.redirects === maxRedirects
    if (!isLast || !isRedirect(call.status) || fieldValue(call.fields, "location") === undefined) return undefined
    return call.streamError("Redirect", tooManyRedirects(maxRedirects))
  }

  private begin(): void {
    const { call, request, caller } = this
    this.startedAt = call.timers.now()
    this.resends = request.context.attempts++
    this.series?.active(1)
    if (caller === undefined) return
    if (request.env.settings.telemetry.requestSpans)
      this.span = startRequestSpan(caller, call, this.resends, templateOf(request))
    const header = propagates(request) ? traceparentOf(this.span?.span ?? parentSpanOf(caller)) : undefined
    if (header === undefined) return
    // The list was made for this call alone, and is not on any wire now.
    const fields = call.request.fields as Array<string>
    this.headerAt ??= fields.push("traceparent", header) - 1
    fields[this.headerAt] = header
  }

  private line(event: string, detail: string): string {
    const { request } = this.call
    const attempt = this.resends === 0 ? "" : `.${this.resends + 1}`
    return `#${this.request.context.id}${attempt} ${event} ${request.method} ${shownPath(request)}${detail}`
  }

  private progress(now: number, peer: Call["remoteAddress"]): string {
    return `${peer === undefined ? "" : ` at ${labelOf(peer)}`} after ${millisText(now - this.startedAt)}`
  }
}

/** Whether any option needs to follow each request. */
export const observesRequests = ({ trace, telemetry }: Settings): boolean =>
  trace || telemetry.timings || telemetry.requestSpans || telemetry.propagate || telemetry.requestMetrics

/** The watcher of all the calls of a pool or connection, if it needs one. */
export const observerFor = ({ settings, runtime }: Env): MakeWatcher | undefined => {
  const metrics = settings.telemetry.requestMetrics ? new RequestMetrics(runtime) : undefined
  return observesRequests(settings) ? (call, request) => new Observer(call, request, metrics) : undefined
}
