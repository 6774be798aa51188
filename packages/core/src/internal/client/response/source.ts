/** What every reader of a response reads from. A call meets it, and so does a response that was made without one. */

import * as Effect from "effect/Effect"
import type { RequestError, StreamError } from "../../../Errors.js"
import type { Response } from "../../../Exchange.js"
import type * as Zlib from "../../../Zlib.js"
import type { Signal, WaitOptions, WaitTimeout } from "../../base/runtime/signal.js"
import type { Fields } from "../../http/fields.js"
import { marksEnd, withoutFields } from "../../http/fields.js"
import type { RequestLine } from "../../http/wireRequest.js"
import type { ProtocolName } from "../../protocol/contract.js"
import type { Limits } from "../../transport/call/env.js"
import type { ResponseBody } from "../../transport/call/responseBody.js"

type TimeoutOption = "timeout" | "streamTimeout"

export interface ResponseSource extends Pick<Response, "remoteAddress" | "timings"> {
  /** The request that was answered. */
  readonly request: RequestLine
  /** `host:port`, which starts every error message. */
  readonly label: string
  readonly protocol: ProtocolName
  readonly status: number
  readonly fields: Fields
  readonly body: ResponseBody
  readonly trailers: Fields | undefined
  /** Why the body did not come to its end. */
  readonly error: RequestError | undefined
  /** Whether more of the body is to come, and so holds a connection or a Stream. */
  readonly isArriving: boolean
  /** Whether the response says that the server did not act on the request, as a 429 does under `rateLimit.unprocessed`. */
  readonly wasDeclined?: boolean
  readonly changed: Signal
  readonly limits: Limits
  readonly zlib: Zlib.Service | undefined
  /** Comes before each read. */
  catchUp(): void
  /** The limit on a wait. A timeout ends the body, unless it `survives`. */
  waitTimeout(option: TimeoutOption, survives?: boolean): WaitTimeout<RequestError> | undefined
  /** The same error, with the request's method and path. */
  own<E extends RequestError>(error: E): E
  /** An error that names the origin and the request. */
  streamError(reason: StreamError["reason"], what: string, cause?: unknown): StreamError
  /** Drops what has not been read, and wants no more. */
  cancel(): void
  /** A reader is being given `error`. */
  onHeard?(): void
}

const isOfCoding = (name: string): boolean => name === "content-encoding" || name === "content-length"

/** The fields that describe the body as a reader gets it. `source.fields` describe it as it was sent. */
export const shownFields = ({ fields, body }: ResponseSource): Fields =>
  body.isDecoded ? withoutFields(fields, isOfCoding) : fields

class SourceWait implements WaitOptions<RequestError> {
  constructor(
    private readonly source: ResponseSource,
    readonly timeout: WaitTimeout<RequestError> | undefined
  ) {}

  leave(): void {
    this.source.cancel()
  }
}

/** The options of a wait on a source. Interrupting the wait cancels it. */
export const waitOn = (source: ResponseSource, option: TimeoutOption, survives?: boolean): WaitOptions<RequestError> =>
  new SourceWait(source, source.waitTimeout(option, survives))

export const failureOf = (source: ResponseSource): Effect.Effect<never, RequestError> | undefined => {
  if (source.error === undefined) return undefined
  source.onHeard?.()
  return Effect.fail(source.error)
}

/** Whether only the close of its socket ends the body, so that a cut looks like the end. */
export const isUnframed = ({ protocol, status, fields }: ResponseSource): boolean =>
  protocol === "http1" && status !== 204 && !marksEnd(fields)
