/** A stream after an accepted CONNECT, as a byte stream (RFC 9113 §8.5, RFC 8441 §5). END_STREAM half-closes. */
import { ByteQueue, FlushingStream, type ResponseSink, type WireExchange } from "@effect-gun/core/protocol"
import * as Failures from "./failures.js"
import type { SessionIo } from "./sessionIo.js"
import type { RequestData } from "./uploads.js"

/** What takes the events that follow the final head: the sink, or a tunnel in its place. */
export type DataSink = Pick<ResponseSink, "onData" | "onEnd" | "onDrain" | "onError" | "onRelease">

/** What a tunnel needs of the stream under it. */
export interface TunnelOwner extends Pick<WireExchange, "write" | "end" | "consumed"> {
  readonly upload: RequestData
  readonly complete: boolean
  askForDrain(): void
  abandon(): void
}

export class TunnelStream extends FlushingStream implements DataSink {
  private flowing = true
  /** What came while the reader was behind. A window's worth of tiny frames must not cost an object each. */
  private readonly backlog = new ByteQueue()
  /** The bytes whose credit has not gone back. */
  private owed = 0
  private error: unknown = undefined
  private onSent: (() => void) | undefined = undefined

  constructor(
    private readonly stream: TunnelOwner,
    private readonly exchange: Pick<ResponseSink, "onRelease">,
    private readonly session: { readonly origin: string; readonly link: SessionIo }
  ) {
    super()
  }

  write(bytes: Uint8Array): boolean {
    if (this.gone || this.stream.upload.ending) return false
    return bytes.length === 0 || this.stream.write(bytes)
  }

  end(): void {
    this.stream.end(undefined)
  }

  holdProcess(hold: boolean): void {
    if (!this.gone) this.session.link.holdProcess(hold)
  }

  onData(bytes: Uint8Array): void {
    this.owed += bytes.length
    if (this.flowing) this.receive(bytes)
    else this.backlog.push(bytes)
    this.repay()
  }

  onEnd(): void {
    this.passBacklog()
    this.receiveEnd()
  }

  onDrain(): void {
    if (this.stream.upload.ended) this.onSent?.()
    this.receiveDrain()
  }

  onError(error: unknown): void {
    this.error = error
  }

  onRelease(): void {
    if (!this.gone) {
      this.passBacklog()
      this.receiveClose(this.error ?? (this.stream.complete ? undefined : Failures.cutShort(this.session.origin)))
    }
    this.exchange.onRelease()
  }

  protected whenSent(sent: () => void): void {
    if (this.stream.upload.ended) sent()
    else {
      this.onSent = sent
      this.stream.askForDrain()
    }
  }

  protected setReading(reading: boolean): void {
    this.flowing = reading
    if (!reading) return
    this.passBacklog()
    this.repay()
  }

  protected release(): void {
    this.stream.abandon()
  }

  private passBacklog(): void {
    if (this.backlog.size > 0) this.receive(this.backlog.takeWhole())
  }

  private repay(): void {
    if (!this.flowing || this.gone) return
    this.stream.consumed(this.owed)
    this.owed = 0
  }
}
