/** Turns a response that is not the one wanted into a `Rejected` error, which keeps the server's explanation. */

import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { StreamError, WHOLE_BODY } from "../../../Errors.js"
import type { Response } from "../../../Exchange.js"
import { Zlib } from "../../../Zlib.js"
import { ByteQueue } from "../../base/byteQueue.js"
import { decodeUtf8 } from "../../base/bytes.js"
import { stackless } from "../../base/errors.js"
import { decodeAtOnce } from "../../http/codings/decoder.js"
import { shownPath, withoutSecrets } from "../../http/secrets.js"
import { AS_JSON, AS_TEXT, decodeText } from "../../http/text.js"
import type { ResponseBody } from "../../transport/call/responseBody.js"
import { headerOf, headersOf, labelOfResponse, requestBehind, type Streamed } from "./anyResponse.js"
import { whileArriving } from "./arrival.js"
import { HttpResponse, sourceOf } from "./response.js"

/** How much of a refusal's body is kept. */
export const MOST_BYTES = 1024 * 1024
/** How much is waited for while the body is not being read. A server may be made to wait after that. */
const MOST_UNREAD = 16 * 1024

/** What is known of a refusal's body. */
export interface Explanation {
  readonly text: string
  readonly isWhole: boolean
  readonly isGarbled?: boolean
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: compressed bytes have these, and text does not
const BINARY = /[\x00-\x08\x0e-\x1a\x1c-\x1f]/
const HALF_CHARACTER = /\ufffd{1,3}$/

/** The first bytes of a body. */
class Excerpt {
  /** Whether the body ended in good order. */
  ended = false
  private overflowed = false
  readonly queue = new ByteQueue()

  /** Whether more is wanted. */
  add(bytes: Uint8Array): boolean {
    const room = MOST_BYTES - this.queue.size
    this.queue.push(bytes.subarray(0, room))
    this.overflowed ||= bytes.length > room
    return !this.overflowed
  }

  take(contentType: string | undefined): Effect.Effect<Explanation & { readonly bytes: Uint8Array }> {
    const bytes = this.queue.takeScratch()
    const isWhole = this.ended && !this.overflowed
    const taken = (text: string, isGarbled = false) => ({
      bytes,
      text: isWhole ? text : text.replace(HALF_CHARACTER, ""),
      isWhole,
      isGarbled
    })
    // The status is the news, so text that is not valid, or in a charset that is not known, is kept as far as it can be.
    const garbled = (text: string) => taken(text, isWhole)
    return decodeText(bytes, contentType, AS_JSON, taken, () =>
      decodeText(bytes, contentType, AS_TEXT, garbled, () => Effect.succeed(garbled(decodeUtf8(bytes))))
    )
  }
}

/** A body that fails or stalls leaves what came before, and the status is still the news. */
const receive = (response: Streamed<unknown>): Effect.Effect<Excerpt> =>
  Effect.suspend(() => {
    const excerpt = new Excerpt()
    const read = Stream.runForEachWhile(response.stream, (bytes) => Effect.succeed(excerpt.add(bytes)))
    const ended = Effect.map(read, () => {
      excerpt.ended = true
    })
    return Effect.as(
      whileArriving(ended, () => excerpt.queue.size),
      excerpt
    )
  })

const excerptOf = (body: ResponseBody, pieces: ReadonlyArray<Uint8Array>): Excerpt => {
  const excerpt = new Excerpt()
  pieces.every((piece) => excerpt.add(piece))
  excerpt.ended = body.isComplete
  return excerpt
}

/** Reads the start of a body without taking it, so that the response can still be read whole. */
const preview = (response: HttpResponse): Effect.Effect<Excerpt> =>
  Effect.suspend(() => {
    const source = sourceOf(response)
    const { body } = source
    source.catchUp()
    const poll = (): Effect.Effect<void> | undefined =>
      body.isOver || body.size > MOST_UNREAD ? Effect.void : undefined
    const arrived = poll() ?? whileArriving(source.changed.until(poll), () => body.size)
    return Effect.map(arrived, () => excerptOf(body, body.peek()))
  })

const explanationOf = (response: Streamed<unknown>, start: Effect.Effect<Excerpt>): Effect.Effect<Explanation> => {
  const type = headerOf(response, "content-type")
  const coding = headerOf(response, "content-encoding")
  const asSent = Effect.flatMap(start, (excerpt) => excerpt.take(type))
  if (coding === undefined) return asSent

  return Effect.gen(function* () {
    const sent = yield* asSent
    const { bytes, text } = sent
    const source = response instanceof HttpResponse ? sourceOf(response) : undefined
    // Other clients keep the header whether or not they have undone the coding, so only the bytes can tell.
    const coded = source === undefined ? BINARY.test(text) || text.includes("\ufffd") : !source.limits.decompress
    const zlib = source?.zlib ?? Option.getOrUndefined(yield* Effect.serviceOption(Zlib))
    const decoded = coded ? decodeAtOnce(zlib, coding, bytes, MOST_BYTES) : undefined
    if (decoded?.bytes.length) {
      const excerpt = new Excerpt()
      excerpt.add(decoded.bytes)
      excerpt.ended = decoded.isWhole && sent.isWhole
      return yield* excerpt.take(type)
    }
    return BINARY.test(text) ? { ...sent, text: "", isGarbled: true } : sent
  })
}

export const statusDetail = ({ status }: Response): string => `the server answered with status ${status}`

/** Lets go of a response at once. Starting the body and leaving it is the way to do so that every client has. */
export const release = (response: Streamed<unknown>): Effect.Effect<void> =>
  Effect.ignore(Effect.raceFirst(Effect.interruptible(Stream.runHead(response.stream)), Compat.yieldNow))

/** A closure of its own, so that the error does not keep the response too. */
const holding = (text: string) => (): string => text

export const rejection = (response: Streamed<unknown>, detail: string, explanation: Explanation): StreamError => {
  const { text, isWhole, isGarbled } = explanation
  const request = requestBehind(response)
  const body = request === undefined ? text : withoutSecrets(request, text)
  const fields = {
    reason: "Rejected" as const,
    origin: labelOfResponse(response),
    method: request?.method,
    path: request && shownPath(request),
    detail: request === undefined ? detail : withoutSecrets(request, detail),
    unprocessed: response instanceof HttpResponse && sourceOf(response).wasDeclined === true,
    status: response.status,
    headers: headersOf(response),
    body,
    ...(body !== text && { [WHOLE_BODY]: holding(text) }),
    ...(!isWhole && { truncated: true as const }),
    ...(isGarbled && { garbled: true as const })
  }
  return stackless(() => new StreamError(fields))
}

/**
 * Fails as `Rejected`, with the status, the headers and the body of any client's response. The response is
 * released, also on interruption.
 */
export const reject = (response: Streamed<unknown>, detail: string): Effect.Effect<never, StreamError> =>
  Effect.suspend(() => {
    const fail = (body: Explanation) => Effect.fail(rejection(response, detail, body))
    if (!(response instanceof HttpResponse)) return Effect.flatMap(explanationOf(response, receive(response)), fail)
    const source = sourceOf(response)
    const { body } = source
    source.catchUp()
    if (!body.isComplete || body.hasReader || body.hasGap)
      return Effect.flatMap(Effect.ensuring(explanationOf(response, receive(response)), response.cancel), fail)
    // Most refusals are short and have all arrived, and running a Stream would cost many times their request.
    const excerpt = excerptOf(body, body.takePieces(true))
    source.cancel()
    return Effect.flatMap(explanationOf(response, Effect.succeed(excerpt)), fail)
  })

/** The error that a response would be refused with. The response is left as it is. */
export const previewRejection = (response: HttpResponse): Effect.Effect<StreamError> =>
  Effect.map(explanationOf(response, preview(response)), (body) => rejection(response, statusDetail(response), body))
