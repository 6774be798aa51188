import { Bytes, Fifo } from "@effect-gun/core/protocol"
import type { CloseStatus, Frame, Message } from "../../Frame.js"
import { isMessage } from "../frames/frameWriter.js"
import type { WebSocketSession } from "../session/session.js"

/** A frame that is held back, and its `size` in `bufferedAmount`. A Blob has no frame until it has been read. */
interface Held {
  frame: Frame | undefined
  readonly size: number
}

export const sizeOf = (data: Message | Blob): number => {
  if (typeof data === "string") return Bytes.utf8Length(data)
  return isMessage(data) ? data.length : data.size
}

/** Sends that never wait. A Blob is read first, and holds back whatever was sent after it. */
export class SendBuffer {
  private readonly held = new Fifo<Held>()
  private readonly blobs = new Fifo<readonly [Blob, Held]>()
  /** The messages in the outbox. Each has left once `outbox.handed` reaches its `end`. */
  private readonly written = new Fifo<{ readonly end: number; readonly size: number }>()

  constructor(
    private readonly session: WebSocketSession,
    private readonly onUnreadable: (cause: unknown) => void,
    private readonly onWritten: () => void
  ) {}

  /** Whether a Blob is still being read, so that it and all later messages are unsent. */
  get holdsMessages(): boolean {
    return this.blobs.size > 0
  }

  send(data: Message | Blob, size: number): void {
    if (!isMessage(data)) {
      const held: Held = { frame: undefined, size }
      this.held.push(held)
      this.blobs.push([data, held])
      if (this.blobs.size === 1) void this.readBlobs().catch(this.onUnreadable)
    } else if (this.held.size > 0 || this.session.borrows(data)) {
      this.hold({ frame: typeof data === "string" ? data : Bytes.copy(data), size })
    } else this.write(data, size)
  }

  close(status: CloseStatus): void {
    this.hold({ frame: { _tag: "Close", ...status }, size: 0 })
  }

  /** The bytes of the messages that have left since the last call. */
  takeSent(): number {
    let sent = 0
    for (let next = this.written.peek(); next && next.end <= this.session.outbox.handed; next = this.written.peek()) {
      sent += next.size
      this.written.shift()
    }
    return sent
  }

  /** Frees what will never be sent. */
  discard(): void {
    this.held.clear()
    this.blobs.clear()
    this.written.clear()
  }

  /** One at a time, since each may be a file. */
  private async readBlobs(): Promise<void> {
    for (let next = this.blobs.peek(); next !== undefined; next = this.blobs.peek()) {
      const [blob, held] = next
      held.frame = new Uint8Array(await blob.arrayBuffer())
      this.blobs.shift()
      this.flush()
    }
  }

  private hold(held: Held): void {
    this.held.push(held)
    this.flush()
  }

  private flush(): void {
    for (let next = this.held.peek(); next?.frame !== undefined; next = this.held.peek()) {
      this.held.shift()
      this.write(next.frame, next.size)
    }
  }

  private write(frame: Frame, size: number): void {
    const { session } = this
    if (session.refusal !== undefined) return
    session.write(frame)
    this.written.push({ end: session.outbox.handed + session.outbox.size, size })
    this.onWritten()
  }
}
