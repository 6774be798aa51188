/**
 * A response body as a web stream, which reads from the wire only as fast as it is read.
 *
 * A stream that is collected before its end cancels the exchange. So neither the exchange nor the signal holds it,
 * unless somebody may be waiting for it to close.
 */

import * as Effect from "effect/Effect"
import type { RequestError } from "../../../Errors.js"
import { concat } from "../../base/bytes.js"
import { ALL, type Inbox } from "../../base/runtime/inbox.js"
import { handOver, letGo } from "../../client/lifetime/release.js"
import { bodyInbox } from "../../client/response/readers.js"
import type { ResponseSource } from "../../client/response/source.js"
import { onAbort } from "./abort.js"
import { terminated } from "./failures.js"
import type { FetchRequest } from "./request.js"

let collected: FinalizationRegistry<Tie> | undefined

/** A stream takes the memory from us, and a piece may share its own with others. */
const takeAll = (inbox: Inbox<Uint8Array, RequestError>): Uint8Array<ArrayBuffer> =>
  concat(inbox.borrow?.() ?? inbox.take(ALL)) as Uint8Array<ArrayBuffer>

/** Tells a stream of an abort or a failure that comes while no read is pending. */
class Tie {
  private kept: WebSource | undefined = undefined
  private readonly source: WeakRef<WebSource>
  private readonly unfollow: () => void

  constructor(
    source: WebSource,
    private readonly from: ResponseSource,
    signal: AbortSignal | undefined
  ) {
    handOver(from)
    this.source = new WeakRef(source)
    this.unfollow = onAbort(signal, (reason) => {
      this.source.deref()?.fail(reason)
      if (!from.body.isOver) from.cancel()
      this.cut()
    })
    if (signal === undefined && from.body.isOver) return
    collected ??= new FinalizationRegistry((tie) => tie.cut())
    collected.register(source, this, this)
    // Failing a stream cancels the exchange, which must not happen inside a parser's callback.
    from.body.watch({ onEnd: () => queueMicrotask(() => this.source.deref()?.onOver()) })
  }

  /** From now on the source lives as long as the exchange or the signal can have news for it. */
  keep(): void {
    this.kept ??= this.source.deref()
    collected?.unregister(this)
  }

  cut(): void {
    this.kept = undefined
    this.unfollow()
    collected?.unregister(this)
    if (!this.from.body.isOver) letGo(this.from)
  }
}

class WebSource implements UnderlyingByteSource {
  readonly type = "bytes"
  /** Whether `getReader` has been called. A pipe or a clone reads without it. */
  hasOwnReader = false
  /** Held so that its signal goes on following the caller's. */
  private given: Request | undefined
  private readonly tie: Tie
  /** Opened at the first read, so that the pool can tell a body that nobody reads. */
  private inbox: Inbox<Uint8Array, RequestError> | undefined = undefined
  private controller: ReadableByteStreamController | undefined = undefined
  private over = false

  constructor(
    private readonly from: ResponseSource,
    { signal, given }: FetchRequest
  ) {
    this.given = given
    this.tie = new Tie(this, from, signal)
  }

  start(controller: ReadableByteStreamController): void {
    this.controller = controller
  }

  async pull(controller: ReadableByteStreamController): Promise<void> {
    // The reader at the far end of a pipe cannot be seen from here.
    if (!this.hasOwnReader) this.keep()
    this.inbox ??= bodyInbox(this.from)
    const { inbox } = this
    while (!this.over) {
      const bytes = takeAll(inbox)
      if (bytes.length > 0) {
        controller.enqueue(bytes)
        return this.reportFailure()
      }
      const ending = inbox.ending()
      if (ending !== undefined) return this.end(controller, ending)
      // A timeout fails the body, which the next round sees.
      await new Promise((wake) => inbox.changed.once(wake, inbox.timeout))
    }
  }

  cancel(): void {
    this.over = true
    this.from.cancel()
    this.tie.cut()
  }

  keep(): void {
    if (!this.over) this.tie.keep()
  }

  fail(reason: unknown): void {
    if (this.over) return
    this.cancel()
    this.controller?.error(reason)
  }

  onOver(): void {
    // A Request never lets go of its body.
    if (this.given?.body) this.given = undefined
    this.reportFailure()
  }

  /** Failing a stream drops what it holds, so that waits until all that had arrived has been read. */
  private reportFailure(): void {
    const { body, error } = this.from
    const isDrained = body.isOver && body.size === 0 && this.controller?.desiredSize === 0
    if (this.over || error === undefined || body.isComplete || !isDrained) return
    // The exchange is not cancelled, since its upload may be going on.
    this.over = true
    this.tie.cut()
    this.controller?.error(terminated(error))
  }

  private end(controller: ReadableByteStreamController, ending: Effect.Effect<void, RequestError>): void {
    this.over = true
    this.tie.cut()
    const failure = Effect.runSync(Effect.match(ending, { onFailure: terminated, onSuccess: () => undefined }))
    if (failure !== undefined) throw failure
    controller.close()
    controller.byobRequest?.respond(0)
  }
}

/** The promise `closed` does not hold its reader, so asking for it is the only sign that somebody waits for it. */
const watchReaders = (stream: ReadableStream, source: WebSource): void => {
  const getReader = (options?: ReadableStreamGetReaderOptions): unknown => {
    const reader: object = ReadableStream.prototype.getReader.call(stream, options)
    source.hasOwnReader = true
    const get = (): unknown => {
      source.keep()
      return Reflect.get(Object.getPrototypeOf(reader), "closed", reader)
    }
    return Object.defineProperty(reader, "closed", { get, configurable: true })
  }
  Object.defineProperty(stream, "getReader", { value: getReader, configurable: true, writable: true })
}

export const streamOf = (from: ResponseSource, asked: FetchRequest): ReadableStream<Uint8Array<ArrayBuffer>> => {
  // Nothing can happen to a body that has arrived, unless there is a signal to abort it.
  if (asked.signal === undefined && from.body.isComplete && !from.body.hasReader && !from.body.hasGap) {
    const start = (controller: ReadableByteStreamController): void => {
      if (from.body.size > 0) controller.enqueue(takeAll(bodyInbox(from)))
      controller.close()
    }
    return new ReadableStream({ type: "bytes", start })
  }
  const source = new WebSource(from, asked)
  const stream = new ReadableStream(source, { highWaterMark: 0 })
  watchReaders(stream, source)
  return stream
}
