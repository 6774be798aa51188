import type { Socket } from "@effect-gun/core"
import { BaseStream } from "@effect-gun/core/protocol"

/** The socket after an upgrade or CONNECT. The session stays between the two, so that it sees the stream close. */
export class SwitchedStream extends BaseStream {
  constructor(
    private readonly socket: Socket.ByteStream,
    private readonly onRelease: () => void
  ) {
    super()
  }

  get freesOnDrain(): boolean | undefined {
    return this.socket.freesOnDrain
  }

  write(bytes: Uint8Array): boolean {
    return !this.gone && this.socket.write(bytes)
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
    this.onRelease()
  }
}
