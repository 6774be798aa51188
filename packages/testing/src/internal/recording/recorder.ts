/** The middleware of a recording. An exchange is a draft until it has ended, and an entry after that. */
import type { Middleware, Response } from "@effect-gun/core"
import { type ChainRequest, isRequestError, sourceOf, toBytes } from "@effect-gun/core/mock"
import { type Fields, fieldValue, NO_FIELDS, toFields, withoutFields, type Zlib } from "@effect-gun/core/protocol"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { Capture, type Kept } from "./capture.js"
import { CREATOR, type Entry, type Har, type Message } from "./har.js"
import { Issued } from "./issued.js"
import type { Settings } from "./options.js"
import { type Part, placeOf, withRangesJudged } from "./ranges.js"
import { Redactor } from "./redaction.js"
import { type Exchange, withSerials } from "./serials.js"

type Ended = Exchange & { readonly part: Part | undefined }

type Failure = Pick<Entry["response"], "_error" | "_unprocessed">

const failureOf = (cause: Cause.Cause<unknown>): Failure => {
  if (Compat.isInterruptedOnly(cause)) return { _error: "the request was interrupted" }
  const error = Cause.squash(cause)
  // No message is kept, since one may quote the server or the app.
  if (!isRequestError(error)) return { _error: "a middleware or the request's body failed" }
  return { _error: `${error._tag} ${error.reason}`, _unprocessed: error.unprocessed }
}

class Draft {
  private readonly method: string
  private readonly url: URL
  private readonly fields: Fields
  private readonly zlib: Zlib.Service | undefined
  private readonly redactor: Redactor
  private readonly startedAt: number
  private sent: Capture | undefined = undefined
  /** It does not hold the response, which is released only if it can be collected. */
  private answer:
    | { response: Pick<Response, "status" | "protocol" | "remoteAddress">; fields: Fields; at: number }
    | undefined = undefined
  private received = new Capture(0, "")
  private part: Part | undefined = undefined
  private trailers = NO_FIELDS
  private failure: Failure = { _error: "no response had come" }

  constructor(
    request: ChainRequest,
    private readonly settings: Settings,
    private readonly issued: Issued,
    private readonly now: () => number,
    private readonly onEnd: () => void
  ) {
    this.method = request.method
    this.url = new URL(request.url)
    this.fields = toFields(request.pairs)
    this.zlib = request.env.zlib
    this.startedAt = now()
    this.redactor = new Redactor(settings, issued)
    this.redactor.learnFrom(this.url, this.fields)
    if (request.context.secrets !== undefined) this.redactor.learnFromRedacted(request.context.secrets())
  }

  /** A body that cannot be read is left for the request to fail on. */
  takeBody(body: ChainRequest["body"]): Effect.Effect<unknown> {
    if (body === undefined) return Effect.void
    const sent = this.captureFor(this.fields)
    this.sent = sent
    const end = (): void => {
      sent.flaw = undefined
    }
    if (!body.repeatable) {
      body.pipeThrough((pieces) =>
        pieces.pipe(
          Stream.tap((piece) => Effect.ignore(Effect.try(() => sent.add(toBytes(piece))))),
          Stream.onEnd(Effect.sync(end))
        )
      )
      return Effect.void
    }
    if (body.streamed === undefined || (body.size ?? 0) <= sent.limit) {
      return Effect.ignore(Effect.map(body.bytes, (bytes) => [sent.add(bytes), end()]))
    }
    sent.flaw = `the body passed maxBodySize (${sent.limit} bytes)`
    return Effect.void
  }

  onResponse(response: Response): void {
    const fields = [...response.headers].flat()
    const received = this.captureFor(fields)
    const { status, protocol, remoteAddress } = response
    this.answer = { response: { status, protocol, remoteAddress }, fields, at: this.now() }
    this.received = received
    // Steps below the recorder may have added credentials, and a new cookie is often in the body too.
    const { request } = sourceOf(response)
    if ("fields" in request) this.redactor.learnFromFields(request.fields as Fields)
    this.redactor.learnFromFields(withoutFields(fields, (name) => name !== "set-cookie"))
    const source = sourceOf(response)
    // A made response's Stream is the reader's to start.
    if (!source.isArriving) source.catchUp()
    const onEnd = (how: string): void => {
      received.flaw = how === "whole" ? undefined : "the body failed or was cancelled"
      this.trailers = source.trailers ?? NO_FIELDS
      // What is Redacted in the request's trailers is known only once they have been sent.
      if (request.secrets !== undefined) this.redactor.learnFromRedacted(request.secrets())
      this.onEnd()
    }
    if (!source.body.watch({ onData: (bytes) => received.add(bytes), onEnd })) onEnd("cut")
  }

  onFailure(cause: Cause.Cause<unknown>): void {
    this.failure = failureOf(cause)
    this.onEnd()
  }

  toExchange(): Ended {
    const { startedAt, answer } = this
    const endedAt = this.now()
    const wait = (answer?.at ?? endedAt) - startedAt
    const host = answer?.response.remoteAddress?.host
    const [request, sent] = this.redactor.noting(() => this.toRequest())
    const [response, received] = this.redactor.noting(() => this.toResponse())
    const entry = {
      startedDateTime: new Date(startedAt).toISOString(),
      time: endedAt - startedAt,
      request,
      response,
      ...(host !== undefined && { serverIPAddress: host.split("%")[0] }),
      cache: {},
      timings: { send: 0, wait, receive: endedAt - startedAt - wait }
    }
    this.issued.note(entry, received)
    return { entry, sent, received, part: this.part }
  }

  private captureFor(fields: Fields): Capture {
    const capture = new Capture(this.settings.maxBodySize, fieldValue(fields, "content-type") ?? "")
    capture.codings = fieldValue(fields, "content-encoding") ?? ""
    return capture
  }

  private toMessage(fields: Fields): Message {
    const protocol = this.answer?.response.protocol
    const httpVersion = protocol === undefined ? "" : protocol === "http1" ? "HTTP/1.1" : "HTTP/2"
    return { httpVersion, headers: this.redactor.headers(fields), cookies: [], headersSize: -1, bodySize: -1 }
  }

  private toRequest(): Entry["request"] {
    const url = this.redactor.url(this.url)
    const queryString = Array.from(new URL(url).searchParams, ([name, value]) => ({ name, value }))
    const request = { method: this.method, url, queryString, ...this.toMessage(this.fields) }
    if (this.sent === undefined) return { ...request, bodySize: 0 }
    const { size, encoding, ...postData } = this.sent.toContent(this.redactor, this.zlib)
    return { ...request, bodySize: size, postData: { ...postData, ...(encoding && { _encoding: encoding }) } }
  }

  private redact(capture: Capture): { content: Kept; isChanged: boolean } {
    const before = this.redactor.count
    return { content: capture.toContent(this.redactor, this.zlib), isChanged: this.redactor.count > before }
  }

  private toContent(status: number, fields: Fields): Kept {
    const { content, isChanged } = this.redact(this.received)
    if (this.method === "HEAD" || (status !== 200 && status !== 206)) return content
    const place = placeOf(this.url, status, fields)
    const isWhole = status === 200 && place.from === 0 && !content._truncated
    const raw = isWhole ? undefined : { capture: this.received, redact: (joined: Capture) => this.redact(joined) }
    this.part = { ...place, ...(isWhole && { total: this.received.size }), isChanged, raw }
    return content
  }

  private toResponse(): Entry["response"] {
    const { answer, redactor, trailers } = this
    const message = this.toMessage(answer?.fields ?? NO_FIELDS)
    return {
      status: answer?.response.status ?? 0,
      statusText: "",
      ...message,
      content:
        answer === undefined
          ? { size: 0, mimeType: "", text: "" }
          : this.toContent(answer.response.status, answer.fields),
      redirectURL: message.headers.find(({ name }) => name === "location")?.value ?? "",
      ...(trailers.length > 0 && { _trailers: redactor.headers(trailers) }),
      ...(answer === undefined && this.failure)
    }
  }
}

export class Recorder {
  private readonly exchanges: Array<Draft | Ended> = []
  private readonly issued = new Issued()

  constructor(private readonly settings: Settings) {}

  readonly middleware: Middleware.Middleware = (request, next) =>
    Effect.clockWith((clock) => {
      const { exchanges } = this
      const at = exchanges.length
      const own = request as unknown as ChainRequest
      if (own.isRehearsal) return next(request)
      const draft: Draft = new Draft(
        own,
        this.settings,
        this.issued,
        () => Compat.millisOf(clock),
        () => {
          exchanges[at] = draft.toExchange()
        }
      )
      exchanges.push(draft)
      return Effect.onExit(Effect.andThen(draft.takeBody(own.body), next(request)), (exit) =>
        Effect.sync(() => (exit._tag === "Success" ? draft.onResponse(exit.value) : draft.onFailure(exit.cause)))
      )
    })

  toHar(): Har {
    const exchanges = this.exchanges.map((it) => (it instanceof Draft ? it.toExchange() : it))
    const parts = exchanges.map(({ part }) => part)
    const entries = withRangesJudged(withSerials(exchanges), parts)
    return structuredClone({ log: { version: "1.2", creator: CREATOR, entries } })
  }
}
