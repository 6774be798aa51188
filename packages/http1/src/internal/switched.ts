import type { Socket } from "@effect-gun/core"
import { BaseStream, lingerFor } from "@effect-gun/core/protocol"

/** The socket after an upgrade or CONNECT. The session stays between the two, so that it sees the stream close. */
export class SwitchedStream extends BaseStream {
  private written = 0
  private blocked = false
  private asked: Socket.Linger | undefined = undefined

  constructor(
    private readonly socket: Socket.ByteStream,
    /** Closes the socket: in order if it is given a linger, and otherwise at once. */
    private readonly onRelease: (linger: Socket.Linger | undefined) => void
  ) {
    super()
  }

  get freesOnDrain(): boolean | undefined {
    return this.socket.freesOnDrain
  }

  /** What its writes are due when the connection closes under it. A peer that holds one up is not waited for. */
  get linger(): Socket.Linger | undefined {
    return this.blocked ? undefined : lingerFor(this.written)
  }

  write(bytes: Uint8Array): boolean {
    if (this.gone) return false
    this.written += bytes.length
    this.blocked = !this.socket.write(bytes)
    return !this.blocked
  }

  override receiveDrain(): void {
    this.blocked = false
    super.receiveDrain()
  }

  override close(linger: Socket.Linger, done: () => void): void {
    this.asked = linger
    this.destroy()
    this.socket.close(linger, done)
  }

  end(): void {
    if (!this.gone) this.socket.end()
  }

  holdProcess(hold: boolean): void {
    this.socket.holdProcess(hold)
  }

  protected setReading(reading: boolean): void {
    if (reading) this.socket.resume()
    else this.socket.pause()
  }

  protected release(): void {
    this.onRelease(this.asked)
  }
}
