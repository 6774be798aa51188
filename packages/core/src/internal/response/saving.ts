/** What a package that stores a body needs from a response of ours. */

import type * as Effect from "effect/Effect"
import { DownError, type RequestError, type StreamError } from "../../Errors.js"
import type { Response } from "../../Exchange.js"
import type { Fields } from "../message/fields.js"
import { ALL, forEach, type Inbox } from "../runtime/inbox.js"
import { sourceOf } from "./made.js"
import { bodyInbox } from "./readers.js"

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

export const malformed = (response: Response, what: string): StreamError =>
  sourceOf(response).streamError("Malformed", what)

/** For a body that the close of its socket ended, and that is known to be longer. */
export const cutShort = (response: Response): DownError => {
  const source = sourceOf(response)
  const message = `${source.label}: the connection closed before the end of the range`
  return source.own(new DownError({ reason: "PeerClosed", message, unprocessed: false }))
}

/** The headers as they were sent, with the coding and the length that a decoded response does not show. */
export const sentFields = (response: Response): Fields => sourceOf(response).fields
