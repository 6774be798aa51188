/**
 * The orderly close of a byte stream: send what is queued, end this side, and drop what still arrives. Reading goes on
 * because a socket that closes with unread input resets, and a reset discards what the system has yet to send.
 *
 * These waits are on real time. They bound the system's I/O, and outlast the timers of the connection that closed.
 */
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { ByteSink, ByteStream, Linger } from "../../Socket.js"
import { BaseStream } from "./baseStream.js"

/** No close takes longer. */
export const FLUSH_MILLIS = 5000
/** A goodbye that has not left by now is behind bytes that nobody wants. */
const GOODBYE_MILLIS = 250
/** A peer need not hang up in turn, so it is not waited for once it has been this quiet. */
export const QUIET_MILLIS = 2000
/** Less than this fits any peer's receive window, so it does not stay behind in our system's buffer. */
export const WINDOW_BYTES = 32 * 1024

/** The linger that is due to `size` bytes which the peer has not shown that it has read. */
export const lingerFor = (size: number): Linger => (size === 0 ? "none" : size < WINDOW_BYTES ? "queue" : "peer")

/** Closes in order, and waits for that. A close that has begun keeps its own linger. */
export const awaitClose = (stream: ByteStream, linger: Linger = "none"): Effect.Effect<void> =>
  Compat.callback((resume) => stream.close(linger, () => resume(Effect.void)))

type Timeout = ReturnType<typeof setTimeout>

/** The last reader of a stream. */
class Closing implements ByteSink {
  /** Undefined once there is nothing more to wait for, though the stream may linger. */
  private waiters: Array<() => void> | undefined = []
  private sent = false
  private timer: Timeout
  private quiet: Timeout | undefined = undefined
  /** Ends this side, while that waits for the peer. */
  private heldEnd: (() => void) | undefined = undefined

  constructor(
    private readonly stream: FlushingStream,
    private readonly linger: Linger,
    private peerEnded: boolean
  ) {
    // A second timer puts one turn of I/O before the end, in case the process has stalled.
    const expire = (): void => {
      this.timer = setTimeout(() => stream.destroy(), 1)
    }
    this.timer = setTimeout(expire, linger === "none" ? GOODBYE_MILLIS : FLUSH_MILLIS)
  }

  wait(done: () => void): void {
    if (this.waiters === undefined) done()
    else this.waiters.push(done)
  }

  afterPeer(end: () => void): void {
    this.heldEnd = end
    if (this.peerEnded) this.releaseEnd()
    else this.quiet = setTimeout(() => this.releaseEnd(), QUIET_MILLIS)
  }

  onSent(): void {
    if (this.waiters === undefined) return
    this.sent = true
    if (this.peerEnded || this.linger === "none") this.stream.destroy()
    else if (this.linger === "peer") this.awaitQuiet()
    else this.stopWaiting()
  }

  onData(): void {
    if (this.sent && this.waiters !== undefined) this.awaitQuiet()
  }

  onDrain(): void {}

  onEnd(): void {
    this.peerEnded = true
    if (this.sent) this.stream.destroy()
    else this.releaseEnd()
  }

  onClose(): void {
    clearTimeout(this.timer)
    this.settle()
  }

  private releaseEnd(): void {
    const { heldEnd } = this
    this.heldEnd = undefined
    heldEnd?.()
  }

  private awaitQuiet(): void {
    clearTimeout(this.quiet)
    this.quiet = setTimeout(() => this.stopWaiting(), QUIET_MILLIS)
  }

  private stopWaiting(): void {
    if (this.stream.lingers) {
      this.stream.holdProcess(false)
      ;(this.timer as { unref?(): void }).unref?.()
      this.settle()
    } else this.stream.destroy()
  }

  private settle(): void {
    clearTimeout(this.quiet)
    const { waiters = [] } = this
    this.waiters = undefined
    for (const done of waiters) done()
  }
}

/** A stream with a queue of its own, which `close` empties first. */
export abstract class FlushingStream extends BaseStream {
  /** Whether it can go on dropping input after its Scope has closed, without holding the process. */
  readonly lingers: boolean = false
  protected peerEnded = false
  private closing: Closing | undefined = undefined
  private endsLast = false

  /** Called after `end`. It calls `sent` once the queued bytes and the end have been passed on. */
  protected abstract whenSent(sent: () => void): void

  get isClosing(): boolean {
    return this.closing !== undefined
  }

  override close(linger: Linger, done: () => void): void {
    if (this.gone) {
      this.destroy()
      done()
    } else if (this.closing !== undefined) this.closing.wait(done)
    else {
      const closing = new Closing(this, linger, this.peerEnded)
      this.closing = closing
      closing.wait(done)
      this.attach(closing)
      const end = (): void => {
        this.end()
        this.whenSent(() => closing.onSent())
      }
      if (this.endsLast) closing.afterPeer(end)
      else end()
    }
  }

  endLast(): void {
    this.endsLast = true
  }

  override receiveEnd(): void {
    this.peerEnded = true
    super.receiveEnd()
  }

  override destroy(): void {
    super.destroy()
    this.closing?.onClose()
  }
}
