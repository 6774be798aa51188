/** A response body as a web stream, which reads from the wire only as fast as it is read. */
import * as Effect from "effect/Effect"
import type { RequestError } from "../../../Errors.js"
import { concat } from "../../message/bytes.js"
import { bodyInbox } from "../../response/readers.js"
import { type ResponseSource, whenOver } from "../../response/source.js"
import { ALL, type Inbox } from "../../runtime/inbox.js"
import { terminated } from "./failures.js"
import type { FetchRequest } from "./request.js"

let unread: FinalizationRegistry<ResponseSource> | undefined

class Source implements UnderlyingByteSource {
  readonly type = "bytes"
  /** Opened at the first read, so that the pool can tell a body that nobody reads. */
  private inbox: Inbox<Uint8Array, RequestError> | undefined = undefined
  private controller: ReadableByteStreamController | undefined = undefined
  private over = false

  constructor(
    private readonly from: ResponseSource,
    /** These are held so that the signal goes on following the caller's. */
    readonly follower: Request,
    public given: Request | undefined
  ) {}

  start(controller: ReadableByteStreamController): void {
    this.controller = controller
  }

  async pull(controller: ReadableByteStreamController): Promise<void> {
    this.inbox ??= bodyInbox(this.from)
    const { inbox } = this
    while (!this.over) {
      // The stream takes the memory from us, and a piece may share its own with others.
      const bytes = concat(inbox.take(ALL)) as Uint8Array<ArrayBuffer>
      if (bytes.length > 0) return controller.enqueue(bytes)
      const ending = inbox.ending()
      if (ending !== undefined) return this.end(controller, ending)
      // A timeout fails the body, which the next round sees.
      await new Promise((wake) => inbox.changed.once(wake, inbox.timeout))
    }
  }

  cancel(): void {
    this.over = true
    unread?.unregister(this.from)
    this.from.cancel()
  }

  abort(reason: unknown): void {
    if (this.over) return
    this.cancel()
    this.controller?.error(reason)
  }

  private end(controller: ReadableByteStreamController, ending: Effect.Effect<void, RequestError>): void {
    this.over = true
    unread?.unregister(this.from)
    const failure = Effect.runSync(Effect.match(ending, { onFailure: terminated, onSuccess: () => undefined }))
    if (failure !== undefined) throw failure
    controller.close()
    controller.byobRequest?.respond(0)
  }
}

// Neither of these closures may keep the stream from being collected.
const abortWith = (signal: AbortSignal, from: ResponseSource, source: WeakRef<Source>): void =>
  signal.addEventListener("abort", () => {
    source.deref()?.abort(signal.reason)
    from.cancel()
  })

const forgetGiven = (source: WeakRef<Source>) => (): void => {
  const kept = source.deref()
  if (kept !== undefined) kept.given = undefined
}

/** The exchange is cancelled if the stream is collected before its end. */
export const streamOf = (
  from: ResponseSource,
  { follower, given }: FetchRequest
): ReadableStream<Uint8Array<ArrayBuffer>> => {
  const source = new Source(from, follower, given)
  const weak = new WeakRef(source)
  abortWith(follower.signal, from, weak)
  // A Request never lets go of its body.
  if (given?.body) whenOver(from, forgetGiven(weak))
  if (!from.body.isOver) {
    unread ??= new FinalizationRegistry((abandoned) => abandoned.body.isOver || abandoned.cancel())
    unread.register(source, from, from)
  }
  return new ReadableStream(source, { highWaterMark: 0 })
}
