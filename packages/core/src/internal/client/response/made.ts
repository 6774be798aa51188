/** A response that no call stands behind: a middleware's answer, or a cache's. Its body is bytes or a Stream. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { type RequestError, StreamError, TimeoutError } from "../../../Errors.js"
import type * as Zlib from "../../../Zlib.js"
import { encodeUtf8 } from "../../base/bytes.js"
import { isRequestError, ofRequest, withUnprocessed } from "../../base/errors.js"
import { isBytes } from "../../base/realms.js"
import { Signal, type WaitTimeout } from "../../base/runtime/signal.js"
import type { Fields } from "../../http/fields.js"
import { shownPath } from "../../http/secrets.js"
import type { RequestLine } from "../../http/wireRequest.js"
import type { ProtocolName } from "../../protocol/contract.js"
import { closedLocally } from "../../protocol/losses.js"
import type { CallEnv, Limits } from "../../transport/call/env.js"
import { ResponseBody } from "../../transport/call/responseBody.js"
import type { Life } from "../lifetime/life.js"
import { HttpResponse } from "./response.js"
import type { ResponseSource } from "./source.js"

/** The Stream waits while this much is unread. */
const HIGH_WATER = 64 * 1024

/** What a made response says. */
export interface Answer {
  readonly status: number
  readonly fields: Fields
  /** A Stream runs once the response is first read, and no faster than it is read. */
  readonly content: Uint8Array | Stream.Stream<string | Uint8Array, unknown>
  /** The fields for the answer to a HEAD, whose `content-length` is that of a body which is not there. */
  readonly fieldsForHead?: Fields | undefined
  /** Why it cannot be given as the answer to a request. */
  readonly fault?: string
  /** Asked for once the content has ended. */
  readonly trailers?: (() => Fields | undefined) | undefined
  /** Called once, when no more of the content is wanted, however that came about. */
  readonly release?: (() => void) | undefined
}

/** The request that it answers. */
export interface Asker {
  readonly request: RequestLine
  readonly label: string
  readonly protocol: ProtocolName
  readonly limits: Limits
  readonly env?: Pick<CallEnv, "timers" | "fibers" | "zlib">
  /** The caller's, in which a Stream runs. */
  readonly runtime?: Compat.Runtime<never> | undefined
  /** A Stream joins it while it runs, as a body on the wire does. */
  readonly life?: Life | undefined
}

const NEVER = Number.POSITIVE_INFINITY

/** For a response that has not been given as the answer to any request. */
const NOBODY: Asker = {
  request: { method: "GET", scheme: "http", authority: "localhost", path: "/" },
  label: "a made response",
  protocol: "http1",
  limits: { timeout: NEVER, streamTimeout: NEVER, maxBodySize: 256 * 1024 * 1024, decompress: false }
}

export class MadeSource implements ResponseSource {
  readonly changed = new Signal()
  readonly body: ResponseBody
  readonly status: number
  readonly fields: Fields
  trailers: Fields | undefined = undefined
  error: RequestError | undefined = undefined
  private state: "unread" | "flowing" | "released" = "unread"
  private fiber: Compat.Fiber<void, unknown> | undefined = undefined
  private unread = 0

  constructor(
    public answer: Answer,
    private asker: Asker = NOBODY
  ) {
    this.status = answer.status
    this.fields = asker.request.method === "HEAD" ? (answer.fieldsForHead ?? answer.fields) : answer.fields
    this.body = new ResponseBody(this)
    const { content } = answer
    if (
      asker.limits.decompress &&
      (Compat.isStream(content) || (content as Uint8Array).length > 0) &&
      asker.request.method !== "HEAD"
    )
      this.body.decode(this.zlib)
  }

  get request(): RequestLine {
    return this.asker.request
  }

  get label(): string {
    return this.asker.label
  }

  get protocol(): ProtocolName {
    return this.asker.protocol
  }

  get limits(): Limits {
    return this.asker.limits
  }

  get zlib(): Zlib.Service | undefined {
    return this.asker.env?.zlib
  }

  get isArriving(): boolean {
    return this.state !== "released" && !isBytes(this.answer.content)
  }

  get hasAsker(): boolean {
    return this.asker !== NOBODY
  }

  /** The same response as the answer to a request. It is a copy where it can be, so that one value can answer many. */
  answering(asker: Asker, more: Pick<Answer, "trailers" | "release">): MadeSource {
    const answer = { ...this.answer, ...more }
    if (this.state === "unread" || isBytes(answer.content)) return new MadeSource(answer, asker)
    this.answer = answer
    this.asker = asker
    if (this.state === "released") more.release?.()
    return this
  }

  catchUp(): void {
    if (this.state !== "unread") return
    this.state = "flowing"
    const { content } = this.answer
    if (this.error !== undefined) return
    if (isBytes(content)) {
      this.push(content)
      this.end()
    } else this.pull(content)
  }

  waitTimeout(option: "timeout" | "streamTimeout"): WaitTimeout<RequestError> | undefined {
    const timers = this.asker.env?.timers
    const millis = this.limits[option]
    const expire = (): RequestError | undefined => {
      this.timeOut("Body", `${option} (${millis} ms)`)
      return this.error
    }
    return timers && { timers, millis, expire }
  }

  onDeadline(limit: string): void {
    this.timeOut("Deadline", limit)
  }

  own<E extends RequestError>(error: E): E {
    return ofRequest(error, this.request.method, shownPath(this.request))
  }

  streamError(reason: StreamError["reason"], what: string, cause?: unknown): StreamError {
    return this.own(new StreamError({ reason, origin: this.label, detail: what, unprocessed: false, cause }))
  }

  cancel(): void {
    if (this.body.isKept) return
    const error = this.streamError("Cancelled", "the exchange was cancelled")
    this.error ??= error
    this.body.discard()
    this.fail(error)
  }

  onConsumed(size: number): void {
    this.unread -= size
    if (this.fiber !== undefined) this.changed.notify()
  }

  onBodyFault(reason: "Limit" | "Decode", what: string, cause?: unknown): void {
    this.fail(this.streamError(reason, what, cause))
  }

  private timeOut(reason: "Body" | "Deadline", limit: string): void {
    const detail = `no more of the response body came within ${limit}`
    this.fail(new TimeoutError({ reason, origin: this.label, detail, unprocessed: false }))
  }

  private pull(content: Stream.Stream<string | Uint8Array, unknown>): void {
    const { env, runtime, life } = this.asker
    const room = this.changed.until(() => {
      if (this.error !== undefined) return Effect.interrupt
      return this.unread < HIGH_WATER ? Effect.void : undefined
    })
    const run = Compat.runForEachBatch(content, (pieces) => {
      for (const piece of pieces) this.push(typeof piece === "string" ? encodeUtf8(piece) : piece)
      return room
    })
    life?.join(this)
    const unwatch = life?.lifetime.when("closed", () => this.fail(closedLocally(this.label, "the pool was closed")))
    this.fiber = env === undefined ? Effect.runFork(run) : env.fibers.fork(run, runtime)
    this.fiber.addObserver((exit) => {
      this.fiber = undefined
      unwatch?.()
      life?.leave(this)
      if (this.error !== undefined) return
      if (Exit.isSuccess(exit)) this.end()
      else this.fail(this.errorOf(exit.cause))
    })
  }

  private errorOf(cause: Cause.Cause<unknown>): RequestError {
    if (Compat.isInterruptedOnly(cause)) return closedLocally(this.label, "the response's Stream was interrupted")
    const error = Cause.squash(cause)
    if (isRequestError(error)) return error.unprocessed ? withUnprocessed(error, false) : error
    return this.streamError("Decode", "the Stream of a made response failed", error)
  }

  private push(bytes: Uint8Array): void {
    if (!isBytes(bytes)) this.onBodyFault("Decode", "a made response's Stream must give text or bytes")
    if (this.error !== undefined || bytes.length === 0) return
    this.unread += bytes.length
    this.body.push(bytes)
  }

  private end(): void {
    if (this.error !== undefined) return
    this.trailers = this.answer.trailers?.()
    this.body.end(true)
    this.release()
  }

  private fail(error: RequestError): void {
    this.error ??= this.own(error)
    this.body.cut()
    if (this.fiber !== undefined) Compat.interrupt(this.fiber)
    this.release()
    this.changed.notify()
  }

  private release(): void {
    if (this.state === "released") return
    this.state = "released"
    const { content, release } = this.answer
    // A Stream, its runtime and the callbacks lead to the request, and to the responses that this one was made from.
    this.answer = {
      ...this.answer,
      content: isBytes(content) ? content : Stream.empty,
      trailers: undefined,
      release: undefined
    }
    if (this.hasAsker) this.asker = { ...this.asker, runtime: undefined, life: undefined }
    release?.()
  }
}

export const makeResponse = (answer: Answer, asker?: Asker): HttpResponse =>
  new HttpResponse(new MadeSource(answer, asker))
