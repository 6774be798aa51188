/** Progress reports for uploads and downloads, with our requests or with any `HttpClient`. */

import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { NoInfer } from "effect/Types"
import * as Compat from "#effect"
import type { Bytes } from "./Bytes.js"
import type { StreamError } from "./Errors.js"
import type { Body } from "./Exchange.js"
import { copy, encodeUtf8 } from "./internal/base/bytes.js"
import { asStream, isStream, RequestBody } from "./internal/client/request/body.js"
import { failedBody, toBody } from "./internal/client/request/toBody.js"
import { decodedSource, headerOf, type Streamed } from "./internal/client/response/anyResponse.js"
import { refusalOfNames } from "./internal/client/unknownOptions.js"
import { fieldValue, parseLength } from "./internal/http/fields.js"

/** How far a transfer has come. */
export interface Progress {
  /** The bytes so far. */
  readonly bytes: number
  /** The size of the whole, where it is known. */
  readonly total: number | undefined
}

const SLICE = 64 * 1024

const UPLOAD_OPTIONS = new Set(["total"])

const bytesOf = (piece: string | Uint8Array): Uint8Array =>
  typeof piece === "string" ? copy(encodeUtf8(piece)) : piece

/** Reports each chunk once its consumer has dealt with it and asks for the next. */
const track = <E, R, E2, R2>(
  stream: Stream.Stream<Uint8Array, E, R>,
  total: number | undefined,
  report: (progress: Progress) => Effect.Effect<unknown, E2, R2>
): Stream.Stream<Uint8Array, E | E2, R | R2> =>
  Stream.suspend(() => {
    let bytes = 0
    return Compat.afterEachBatch(stream, (chunk) => {
      bytes = chunk.reduce((sum, piece) => sum + piece.length, bytes)
      return report({ bytes, total })
    })
  })

/**
 * The body of a response, with reports. `total` is its `content-length`. For a compressed body that has one, both
 * `total` and `bytes` count the bytes as they were sent.
 */
export const download = <E, E2, R>(
  response: Streamed<E>,
  report: (progress: Progress) => Effect.Effect<unknown, E2, R>
): Stream.Stream<Bytes, E | E2, R> => {
  const source = decodedSource(response)
  const total = parseLength(
    (source ? fieldValue(source.fields, "content-length") : headerOf(response, "content-length")) ?? ""
  )
  // Another client may have decoded the body, and kept its headers.
  const isKnown = !Number.isNaN(total) && (headerOf(response, "content-encoding") ?? "identity") === "identity"
  if (!isKnown || source === undefined) return track(response.stream, isKnown ? total : undefined, report)
  // Decoded bytes may follow the last that was sent, so only the end of the Stream reports the whole.
  const reading = track(response.stream, total, () =>
    report({ bytes: Math.min(source.body.progress, total - 1), total })
  )
  return Stream.concat(reading, Compat.streamOfNothing(Effect.suspend(() => report({ bytes: total, total }))))
}

/**
 * A Blob or a FormData as a request body that reports what the transport has taken. A pool, a connection or our
 * HttpClient Layer sends it with its `content-length` and `content-type`.
 */
export function upload<E2 = never, R2 = never>(
  body: Blob | FormData,
  report: (progress: Progress) => Effect.Effect<unknown, E2, R2>
): Stream.Stream<Bytes, StreamError | E2, R2>
/**
 * A request body that reports what the transport has taken. A whole body keeps its `content-length`; for a Stream,
 * `total` declares one. A whole body can still follow a redirect, and its reports then start again from 0.
 */
export function upload<E = never, R = never, E2 = never, R2 = never>(
  body: Body<E, R>,
  report: (progress: Progress) => Effect.Effect<unknown, E2, R2>,
  options?: { readonly total?: number | undefined }
): Stream.Stream<Bytes, NoInfer<E> | E2, NoInfer<R> | R2>
/** A body that may be of either kind. */
export function upload<E = never, R = never, E2 = never, R2 = never>(
  body: Body<E, R> | Blob | FormData,
  report: (progress: Progress) => Effect.Effect<unknown, E2, R2>
): Stream.Stream<Bytes, NoInfer<E> | StreamError | E2, NoInfer<R> | R2>
export function upload<E, R, E2, R2>(
  given: Body<E, R> | Blob | FormData,
  report: (progress: Progress) => Effect.Effect<unknown, E2, R2>,
  options?: { readonly total?: number | undefined }
): Stream.Stream<Uint8Array, E | E2 | StreamError, R | R2> {
  const body = toBody(given) ?? new RequestBody("")
  const { content, type, streamed } = body
  const whole = isStream(content) ? undefined : bytesOf(content)
  const size = whole?.length ?? options?.total ?? streamed?.size
  const pieces: Stream.Stream<Uint8Array, unknown, unknown> =
    whole === undefined
      ? Stream.map(content as Stream.Stream<string | Uint8Array>, bytesOf)
      : Stream.map(Stream.rechunk(Stream.range(0, Math.ceil(whole.length / SLICE) - 1), 1), (at) =>
          copy(whole.subarray(at * SLICE, (at + 1) * SLICE))
        )
  const refusal = refusalOfNames(options, UPLOAD_OPTIONS)
  if (refusal !== undefined) return asStream(failedBody(refusal)) as Stream.Stream<never, StreamError>
  const tracked = track(pieces, size, report)
  const read = whole === undefined ? streamed?.read : Effect.sync(() => copy(whole))
  return asStream(new RequestBody(tracked, type, { size, read })) as Stream.Stream<Uint8Array, E | E2, R | R2>
}
