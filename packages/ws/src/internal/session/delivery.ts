/**
 * What is known of whether the server has the messages that it was sent. A pong or a close frame that answers ours
 * proves it. Short of that, the server's own messages are a sign of it.
 */
import { ReadingTime, type Timers, WINDOW_BYTES } from "@effect-gun/core/protocol"
import type { Outbox } from "./outbox.js"

/** What a slow server spends on a message, besides reading its bytes. */
const MESSAGE_MILLIS = 1000

/** The totals at the moment of a ping, and how many pongs it takes to answer it. */
interface Mark {
  readonly ping: number
  readonly sent: number
  readonly size: number
  readonly readingTotal: number
}

export class Delivery {
  private readonly reading = new ReadingTime()
  private sent = 0
  private size = 0
  private confirmed = 0
  private confirmedSize = 0
  /** The server's messages since the last confirmation. */
  private answers = 0
  /** The last message has left the outbox once `outbox.handed` reaches this. */
  private end = 0
  /** Whether the server closed while a message was still in the outbox. */
  private endedBehind = false
  private pings = 0
  private pongs = 0
  private mark: Mark | undefined = undefined

  constructor(
    private readonly timers: Timers,
    private readonly outbox: Pick<Outbox, "handed" | "size">
  ) {}

  /** How many of the last messages the server may not have. */
  get unconfirmed(): number {
    return this.sent - this.confirmed
  }

  /** Whether some of those are still here, or are too many for the server's system to have taken at once. */
  get isBackedUp(): boolean {
    return this.endedBehind || this.isQueued || this.size - this.confirmedSize >= WINDOW_BYTES
  }

  /** The milliseconds that a slow server may still need. */
  get readingLeft(): number {
    return this.reading.left(this.timers.now())
  }

  /** A message has been written to the outbox. One that `isRepeated` takes the server's time, and needs no confirming. */
  onSent(size: number, isRepeated: boolean): void {
    this.reading.add(this.timers.roughNow(), size, MESSAGE_MILLIS)
    if (isRepeated) return
    this.sent++
    this.size += size
    this.end = this.outbox.handed + this.outbox.size
  }

  onPing(): void {
    this.pings++
    this.mark ??= { ping: this.pings, sent: this.sent, size: this.size, readingTotal: this.reading.total }
  }

  onPong(): void {
    // A server may send a pong that nobody asked for (RFC 6455 §5.5.3).
    if (this.pongs < this.pings) this.pongs++
    const { mark } = this
    if (mark === undefined || this.pongs < mark.ping) return
    this.mark = undefined
    this.reading.confirm(this.timers.now(), mark.readingTotal)
    this.confirm(mark.sent, mark.size)
  }

  /** The server is taken to have the messages once it has answered each, or has had ample time to read them. */
  onMessage(): void {
    if (this.unconfirmed === 0) return
    const answered = ++this.answers >= this.unconfirmed && !this.isBackedUp
    if (answered || this.reading.left(this.timers.roughNow()) === 0) this.confirmAll()
  }

  /** For a call that is about to be sent. Its reply proves that the server has it, and all that went before it. */
  receipt(size: number): () => void {
    const [sent, total] = [this.sent + 1, this.size + size]
    return () => {
      if (sent <= this.confirmed) return
      const forLater = Math.max(0, this.answers - (sent - this.confirmed))
      this.confirm(sent, total)
      this.answers = forLater
    }
  }

  /** The server's close frame has come. Unless it is `orderly`, the server has a reason of its own to stop. */
  onClose(orderly: boolean): void {
    this.endedBehind = this.isQueued
    if (orderly) this.confirmAll()
  }

  /** Nothing that the server says can be about a message that has not left. */
  private confirmAll(): void {
    if (!this.isQueued) this.confirm(this.sent, this.size)
  }

  private get isQueued(): boolean {
    return this.outbox.handed < this.end
  }

  private confirm(sent: number, size: number): void {
    if (sent <= this.confirmed) return
    this.confirmed = sent
    this.confirmedSize = size
    this.answers = 0
  }
}
