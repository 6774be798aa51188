import type { ByteSink, ByteStream, Linger } from "../../Socket.js"
import { copy } from "../base/bytes.js"
import { Fifo } from "../base/runtime/fifo.js"

/**
 * The reading half of every ByteStream. It holds what arrives while the reader is paused or absent, and keeps data,
 * end and close in that order. The reader is never called from inside one of its own `onData` calls.
 */
export abstract class BaseStream implements ByteStream {
  alpn: string | undefined = undefined
  /** True once the stream is closed or destroyed. */
  protected gone = false
  private sink: ByteSink | undefined = undefined
  private held: Fifo<Uint8Array> | undefined = undefined
  private paused = false
  private reading = true
  private delivering = false
  private endPending = false
  private brokenPending = false
  private closePending: { readonly error: unknown } | undefined = undefined

  abstract write(bytes: Uint8Array): boolean
  abstract end(): void
  abstract holdProcess(hold: boolean): void
  /** Asks the source to stop or go on. A source starts out reading. */
  protected abstract setReading(reading: boolean): void
  /** Frees the source. Called once, whichever side closes. */
  protected abstract release(): void

  attach(sink: ByteSink): void {
    this.sink = sink
    this.resume()
  }

  detach(unread?: Uint8Array): void {
    this.sink = undefined
    if (unread === undefined || unread.length === 0) return
    this.held ??= new Fifo()
    this.held.unshift(copy(unread))
  }

  pause(): void {
    this.paused = true
  }

  resume(): void {
    this.paused = false
    this.deliver()
  }

  destroy(): void {
    this.sink = undefined
    this.held = undefined
    this.finish()
  }

  /** A stream with no queue of its own has nothing to wait for. */
  close(_linger: Linger, done: () => void): void {
    this.destroy()
    done()
  }

  /** Takes lent bytes from the source. */
  receive(bytes: Uint8Array): void {
    if (this.gone || bytes.length === 0) return
    if (this.sink === undefined || this.paused || this.delivering || this.held !== undefined) {
      this.held ??= new Fifo()
      this.held.push(copy(bytes))
      // The source stops only now, so a pause that is over before the next read costs no system call.
      this.read(false)
      return
    }
    this.hand(this.sink, bytes)
    if (this.held !== undefined || this.endPending || this.closePending !== undefined) this.deliver()
  }

  /** The reader's own memory for the source's next read, if it offers any. */
  offerRoom(size: number): Uint8Array | undefined {
    return this.paused || this.held !== undefined ? undefined : this.sink?.offerRoom?.(size)
  }

  receiveDrain(): void {
    if (!this.gone) this.sink?.onDrain()
  }

  receiveEnd(): void {
    if (this.gone) return
    this.endPending = true
    this.deliver()
  }

  receiveClose(error: unknown): void {
    if (this.gone) return
    this.closePending = { error }
    this.brokenPending = true
    this.finish()
    this.deliver()
  }

  private finish(): void {
    if (this.gone) return
    this.gone = true
    this.release()
  }

  private read(reading: boolean): void {
    if (this.reading === reading || this.gone) return
    this.reading = reading
    this.setReading(reading)
  }

  private hand(sink: ByteSink, bytes: Uint8Array): void {
    this.delivering = true
    try {
      sink.onData(bytes)
    } finally {
      this.delivering = false
    }
  }

  private deliver(): void {
    if (this.delivering) return
    while (this.held !== undefined) {
      if (this.sink === undefined) return
      if (this.paused) {
        if (!this.brokenPending) return
        this.brokenPending = false
        this.sink.onBroken?.(this.closePending?.error)
        return
      }
      const bytes = this.held.shift() as Uint8Array
      if (this.held.size === 0) this.held = undefined
      this.hand(this.sink, bytes)
    }
    if (this.sink !== undefined && this.endPending) {
      this.endPending = false
      this.sink.onEnd()
    }
    const sink = this.sink
    if (sink === undefined) return
    if (this.closePending !== undefined) {
      this.sink = undefined
      sink.onClose(this.closePending.error)
    } else if (!this.paused) this.read(true)
  }
}
