/** Shows a body to someone who is not its reader, and changes nothing for the one who is. */
import type { Response } from "../../../Exchange.js"
import { isBytes } from "../../base/realms.js"
import { type Fields, NO_FIELDS } from "../../http/fields.js"
import { MadeSource, sourceOf } from "./made.js"

export interface BodyObserver {
  /** The bytes are lent for the length of the call. `decoded` says that their content codings have been undone. */
  onData(bytes: Uint8Array, decoded: boolean): void
  /** Called once at most. There are trailers, which may be none, only if the observer has seen the whole body. */
  onEnd(trailers: Fields | undefined): void
}

/** The observer sees the bytes that have arrived already, and then the others as they do, read or not. */
export const observeBody = (response: Response, observer: BodyObserver): void => {
  const source = sourceOf(response)
  const { body } = source
  // A made response's Stream is the reader's to start.
  if (source instanceof MadeSource && isBytes(source.answer.content)) source.catchUp()
  const fromStart = !body.isStreamed && !body.hasGap
  if (fromStart) body.observe((bytes) => observer.onData(bytes, body.isDecoded))
  const end = (): void => observer.onEnd(fromStart && body.isComplete ? (source.trailers ?? NO_FIELDS) : undefined)
  if (body.isOver || !fromStart) {
    end()
    return
  }
  const stop = source.changed.watch(() => {
    if (!body.isOver) return
    stop()
    end()
  })
}
