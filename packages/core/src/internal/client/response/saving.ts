/** What a package that stores a body needs from a response of ours. */

import * as Effect from "effect/Effect"
import { DownError, type RequestError, type StreamError } from "../../../Errors.js"
import type { Response } from "../../../Exchange.js"
import { concat } from "../../base/bytes.js"
import { ALL, forEach, type Inbox } from "../../base/runtime/inbox.js"
import type { Fields } from "../../http/fields.js"
import { bodyInbox } from "./readers.js"
import { sourceOf } from "./response.js"
import { isUnframed, waitOn } from "./source.js"

type Batch = ReadonlyArray<Uint8Array>

/** Gives `f` all that has arrived each time. Without a `streamTimeout` it waits as a buffered reader does, not for ever. */
export const forEachBatch = <E, R>(
  response: Response,
  f: (pieces: Batch) => Effect.Effect<unknown, E, R>
): Effect.Effect<void, RequestError | E, R> =>
  forEach((): Inbox<Batch, RequestError> => {
    const source = sourceOf(response)
    const inbox = bodyInbox(source)
    return {
      ...inbox,
      borrow: undefined,
      timeout: Number.isFinite(source.limits.streamTimeout) ? inbox.timeout : source.waitTimeout("timeout"),
      take: () => [inbox.take(ALL)].filter((pieces) => pieces.length > 0)
    }
  }, f)

/** Up to `size` bytes from the start of the body. They stay there for its reader, and so does any failure. */
export const peek = (response: Response, size: number): Effect.Effect<Uint8Array> =>
  Effect.suspend(() => {
    const source = sourceOf(response)
    const { body } = source
    source.catchUp()
    const poll = (): Effect.Effect<void> | undefined => (body.isOver || body.size >= size ? Effect.void : undefined)
    const arrived = Effect.ignore(source.changed.until(poll, waitOn(source, "timeout")))
    return Effect.map(arrived, () => concat(body.peek()).subarray(0, size))
  })

/** How much of the body has come, as it was sent. */
export const bytesReceived = (response: Response): number => sourceOf(response).body.progress

/** The failure for a coding that is still on a body, unless its request wanted no decoding. */
export const undecodable = (response: Response, coding: string): StreamError | undefined => {
  const source = sourceOf(response)
  const what = `content-encoding ${coding} is not supported here. To save the body as it is sent, set decompress: false`
  return source.limits.decompress ? source.streamError("Decode", what) : undefined
}

export const malformed = (response: Response, what: string): StreamError =>
  sourceOf(response).streamError("Malformed", what)

export const endsByClose = (response: Response): boolean => isUnframed(sourceOf(response))

/** For a body that the close of its socket ended, and that is known to be longer. */
export const cutShort = (response: Response): DownError => {
  const source = sourceOf(response)
  const detail = "the connection closed before the end of the range"
  return source.own(new DownError({ reason: "PeerClosed", origin: source.label, detail, unprocessed: false }))
}

/** The headers as they were sent, with the coding and the length that a decoded response does not show. */
export const sentFields = (response: Response): Fields => sourceOf(response).fields
