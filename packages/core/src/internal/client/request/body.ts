/** A request body as a value: what it holds, its size and type, and whether it can be sent again. */

import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { StreamError } from "../../../Errors.js"
import { copy, encodeUtf8 } from "../../base/bytes.js"
import { Invalid } from "../../base/errors.js"
import type { Upload } from "../../transport/call/upload.js"

export type BodyStream = Stream.Stream<string | Uint8Array, unknown, unknown>

export const isStream = (body: unknown): body is BodyStream => Compat.isStream(body)

/** The failure of a body that has no error type of its own, such as a Blob or an async iterable. */
export class UnreadableBody extends StreamError {}

/** Only a message of ours is quoted, since any other may hold a credential. */
export const whyUnreadable = (cause: unknown): string =>
  cause instanceof Invalid ? cause.message : "the request body failed"

export const unreadable = (cause: unknown): StreamError =>
  new UnreadableBody({ reason: "RequestBody", message: whyUnreadable(cause), unprocessed: false, cause })

const ONLY_ONCE = "the request body is a Stream, which can be sent only once"
const CURE = "give text, bytes, a Blob or a FormData"

export const spentBody = (): StreamError => unreadable(new Invalid(`${ONLY_ONCE}, and has been: to repeat it, ${CURE}`))

/** What is known of a body that is sent as a Stream. */
export interface StreamFacts {
  readonly size?: number | undefined
  /** Gives all of it. Only a body that has this can be sent again. */
  readonly read?: Effect.Effect<Uint8Array, StreamError> | undefined
  /** Whether to read it before the request is sent, which costs less than running a short Stream. */
  readonly readsFirst?: boolean | undefined
}

export class RequestBody {
  // Private to the language, so that logging a request does not print its body.
  #content: string | Uint8Array | BodyStream
  /** The latest upload of a Stream that can be sent only once. */
  #upload: Upload | undefined = undefined
  #isOurs = false

  constructor(
    content: string | Uint8Array | BodyStream,
    /** The `content-type`, unless the request has its own. */
    readonly type?: string | undefined,
    /** Undefined for text and bytes. */
    readonly streamed?: StreamFacts
  ) {
    this.#content = content
  }

  get content(): string | Uint8Array | BodyStream {
    return this.#content
  }

  /** Bytes that we have read or copied, and that nobody will change. */
  static owning(bytes: Uint8Array, type: string | undefined): RequestBody {
    const body = new RequestBody(bytes, type)
    body.#isOurs = true
    return body
  }

  /** Whether it is in its caller's memory. */
  get isLent(): boolean {
    return !this.#isOurs && typeof this.#content !== "string"
  }

  get size(): number | undefined {
    return this.streamed === undefined ? this.#whole.length : this.streamed.size
  }

  get repeatable(): boolean {
    return this.streamed === undefined || this.streamed.read !== undefined
  }

  get bytes(): Effect.Effect<Uint8Array, StreamError> {
    if (this.streamed === undefined) return Effect.sync(() => copy(this.#whole))
    const refusal = (): StreamError => {
      const cause = new Invalid(`${ONLY_ONCE}, so a middleware cannot read it: ${CURE}`)
      return new StreamError({ reason: "RequestBody", message: cause.message, unprocessed: true, cause })
    }
    return this.streamed.read ?? Effect.failSync(refusal)
  }

  /** Whether it can still be sent from its start, as a Stream can that waited for 100 Continue in vain. */
  get canBeSent(): boolean {
    return this.#upload === undefined || !(this.#upload.hasBegun || this.#upload.isRunning)
  }

  sendBy(upload: Upload): void {
    if (!this.repeatable) this.#upload = upload
  }

  /** Lets somebody watch a Stream as it is sent. It stays this body, which knows whether it has been spent. */
  pipeThrough(watch: (pieces: BodyStream) => BodyStream): void {
    if (isStream(this.#content)) this.#content = watch(this.#content)
  }

  withType(type: string | undefined): RequestBody {
    return type === this.type ? this : new RequestBody(this.#content, type, this.streamed)
  }

  get #whole(): Uint8Array {
    return typeof this.#content === "string" ? encodeUtf8(this.#content) : (this.#content as Uint8Array)
  }
}

const BODY = Symbol("body")

/** The Stream of a body, for an API that gives a Stream. `fromStream` finds the rest of the body on it. */
export const asStream = (body: RequestBody): BodyStream => Object.assign(body.content as BodyStream, { [BODY]: body })

export const fromStream = (stream: BodyStream): RequestBody => {
  const known = (stream as { [BODY]?: RequestBody })[BODY]
  return new RequestBody(stream, known?.type, known?.streamed ?? {})
}
