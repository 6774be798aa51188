/**
 * The rest of a request body, once a 2xx has come ahead of it. Its user has a response and may think it done, so a
 * closing Scope waits for it, and reports its loss unless a reader of the response has heard of that.
 */
import type { DownError, RequestError } from "../../../Errors.js"
import type { WireRequest } from "../../http/wireRequest.js"
import type { WireExchange } from "../../protocol/contract.js"
import { LONGEST_STALL_MILLIS } from "../../protocol/readingTime.js"
import type { CallEnv } from "./env.js"
import { logLoss, type PendingUpload } from "./pendingUploads.js"
import { Stall } from "./stall.js"
import type { Upload } from "./upload.js"

const UPLOAD_FAULTS: ReadonlySet<string> = new Set(["RequestBody", "InvalidRequest", "Upload"])

/** The HTTP/2 error code by which a server says that it wants no more. */
const CANCEL = 8

/** This is well short of the stall at which a closing Scope gives up. */
const LAST_BYTES_MILLIS = LONGEST_STALL_MILLIS / 2

const NO_PROGRESS = "it made no progress within timeout"

const whyCut = (error: RequestError): string => {
  if (error.reason === "Upload") return NO_PROGRESS
  if (error.reason === "Closed") return "shutdownTimeout passed"
  return UPLOAD_FAULTS.has(error.reason) ? "the body failed" : `the exchange was cut (${error.reason})`
}

/** The call, as its upload sees it. */
export interface AcceptedCall {
  readonly label: string
  readonly request: WireRequest
  readonly upload: Upload | undefined
  readonly limits: { readonly timeout: number }
  readonly body: { readonly hasReader: boolean }
  readonly isArriving: boolean
  /** Whether all of the response has come. */
  readonly isReceived: boolean
  /** Whether it is an exchange from `start`. */
  readonly hasListener: boolean
  own(error: DownError): DownError
  letGo(): void
}

/** A body up to this size, which is one TLS record or HTTP/2 frame, reaches a server together with its head. */
const ONE_FLIGHT = 16 * 1024

/** The pace that is allowed for a body which had all left before its answer. Most servers have read such a one. */
const LIKELY_BYTES_PER_MILLI = 64
const LEAST_LIKELY_MILLIS = 1000

const sizeOf = ({ request, upload }: AcceptedCall): number => upload?.size ?? request.body?.length ?? 0

/**
 * Whether a response's head may have come before the server had read the request body. The systems at both ends buffer
 * megabytes, so a body that has left may still be unread, and cutting a response that has not ended would lose that.
 */
export const mayBeAhead = (call: AcceptedCall, wire: WireExchange | undefined, hasEnded: boolean): boolean => {
  const { request, upload } = call
  if (!request.streamed && request.body === undefined) return false
  if (upload?.isRunning || wire?.unsent) return true
  return !hasEnded && sizeOf(call) > ONE_FLIGHT
}

export class AcceptedUpload implements PendingUpload {
  /** Whether nobody is going to read the response, which goes on only for the upload's sake. */
  isLetGo = false
  /** The loss, if a reader of the response may still hear of it. */
  private unheard: DownError | undefined = undefined
  private stall: Stall | undefined = undefined
  private readonly lastBytesMillis: number

  constructor(
    private readonly call: AcceptedCall,
    private readonly env: CallEnv,
    /** Until the exchange is released. */
    private wire: WireExchange | undefined
  ) {
    const likely = Math.max(sizeOf(call) / LIKELY_BYTES_PER_MILLI, LEAST_LIKELY_MILLIS)
    this.lastBytesMillis = Math.min(call.limits.timeout, LAST_BYTES_MILLIS, this.isAhead ? Infinity : likely)
  }

  get label(): string {
    return this.call.label
  }

  get owesBody(): boolean {
    return this.call.upload?.isOwed ?? this.call.request.body !== undefined
  }

  own(error: DownError): DownError {
    return this.call.own(error)
  }

  /** From now on a closing Scope waits for it. */
  pend(): void {
    this.env.pendingUploads.add(this)
  }

  /** The response has ended. A body that is streamed watches itself. */
  outliveResponse(wire: WireExchange): void {
    const { upload, limits } = this.call
    this.pend()
    if (upload === undefined) this.watchStall(limits.timeout)
    else upload.outliveResponse(wire)
  }

  onLetGo(): void {
    this.isLetGo = true
    if (!this.call.upload?.isRunning) this.awaitLastBytes()
  }

  /** Only the end of the response shows that the server has read the upload. */
  onClosing(): void {
    if (this.isListenedTo) this.leaveToReader()
    else if (this.call.isArriving && this.owesBody) this.call.letGo()
  }

  /** Gives the loss, if there is one, to a user who is about to be told. */
  onHeard(): DownError | undefined {
    if (this.unheard !== undefined) this.env.pendingUploads.onHeard(this.unheard)
    return this.unheard
  }

  onUploaded(): void {
    if (this.call.isReceived) return
    if (this.isLetGo) this.awaitLastBytes()
    else this.leaveToReader()
  }

  onProgress(): void {
    this.stall?.extend()
    this.env.pendingUploads.onProgress()
  }

  onDrain(): void {
    this.onProgress()
    this.leaveToReader()
  }

  onStalled(): void {
    if (this.call.isReceived || this.wire?.unsent) this.lose(NO_PROGRESS, undefined, false)
    this.wire?.cancel()
  }

  /** This side is ending the call. */
  onAbort(error: RequestError): void {
    const isCut = this.call.isReceived && this.wire !== undefined && this.owesBody
    if (isCut && UPLOAD_FAULTS.has(error.reason)) this.lose(whyCut(error), error, this.call.hasListener)
  }

  /** The response is failing. One that is being read tells its reader. */
  onFailure(error: RequestError): void {
    const isUnread = this.isLetGo || !this.call.body.hasReader
    if (this.isAhead && isUnread && !this.isMeant(error)) this.lose(whyCut(error), error, !this.isLetGo)
  }

  /** The wire has failed after a whole response. */
  onLateError(error: RequestError): void {
    const isCut = (this.wire !== undefined && this.owesBody) || this.call.upload?.isRunning
    if (isCut && !this.isMeant(error)) this.lose(whyCut(error), error, this.call.hasListener)
  }

  onRelease(): void {
    this.stall?.clear()
    this.wire = this.stall = undefined
    this.env.pendingUploads.delete(this)
  }

  /** Whether the response is still arriving, and some of the body has yet to leave. */
  private get isAhead(): boolean {
    return !this.call.isReceived && Boolean(this.call.upload?.isRunning || this.wire?.unsent)
  }

  private get isListenedTo(): boolean {
    return !this.isLetGo && (this.call.body.hasReader || this.call.hasListener)
  }

  /** Whether the user or the server chose to end the exchange so. */
  private isMeant(error: RequestError): boolean {
    if (error.reason === "Closed") return !this.env.pendingUploads.isOverdue
    return error.reason === "Cancelled" || (error.reason === "Reset" && error.code === CANCEL)
  }

  /** Once the body has left, a reader of the response can tell how the exchange ends, so the Scope need not wait. */
  private leaveToReader(): void {
    if (!this.call.isReceived && this.isListenedTo && !this.isAhead) this.env.pendingUploads.delete(this)
  }

  /** A cancel could make the server drop what it has yet to read, so a response that was let go gets a while to end. */
  private awaitLastBytes(): void {
    this.watchStall(this.lastBytesMillis)
  }

  private watchStall(millis: number): void {
    this.stall?.clear()
    this.stall = this.wire && new Stall(this.env.timers, this.wire, millis, this)
    this.stall?.set()
  }

  /** The loss is logged at once, since a pool may stay open for long. */
  private lose(why: string, cause: unknown, mayBeHeard: boolean): void {
    const loss = this.env.pendingUploads.onLost(this, why, cause)
    this.env.fibers.fork(logLoss(loss))
    if (mayBeHeard) this.unheard = loss
  }
}
