import type { StreamError } from "@effect-gun/core"
import type { Fields, Loss, ResponseSink, WireExchange, WireRequest } from "@effect-gun/core/protocol"

/** What an exchange needs of its session. */
export interface ExchangeOwner {
  writeBody(exchange: Exchange, bytes: Uint8Array): boolean
  writeBodyNow(exchange: Exchange, bytes: Uint8Array): number
  endBody(exchange: Exchange, trailers: Fields | undefined): StreamError | undefined
  cancel(exchange: Exchange): void
  adjustFlow(): void
}

/** One request on an HTTP/1.x socket. */
export class Exchange implements WireExchange {
  /** Bytes of the response that the reader has not taken, or that were dropped after a cancel. */
  backlog = 0
  /** The bytes of the request body that have been written. */
  sent = 0
  /** The final status, once it has come. */
  status = 0
  /** The response has ended. */
  answered = false
  /** It was cancelled with its body half written, so the server may never answer. */
  broken = false

  constructor(
    private readonly session: ExchangeOwner,
    readonly request: WireRequest,
    /** Undefined once released. */
    public sink: ResponseSink | undefined
  ) {}

  write(bytes: Uint8Array): boolean {
    return this.session.writeBody(this, bytes)
  }

  writeNow(bytes: Uint8Array): number {
    return this.session.writeBodyNow(this, bytes)
  }

  end(trailers: Fields | undefined): StreamError | undefined {
    return this.session.endBody(this, trailers)
  }

  consumed(size: number): void {
    if (this.sink === undefined) return
    this.backlog -= size
    this.session.adjustFlow()
  }

  cancel(): void {
    if (this.sink !== undefined) this.session.cancel(this)
  }

  release(error?: Loss): void {
    const { sink } = this
    this.sink = undefined
    this.backlog = 0
    if (error !== undefined) sink?.onError(error)
    sink?.onRelease()
  }
}
