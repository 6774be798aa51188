import type * as net from "node:net"
import { noteLargeRead } from "./allocator.js"
import { certificateRefusal } from "./failures.js"
import { NodeStream } from "./nodeStream.js"

type Done = (error?: Error | null) => void

/** A whole TLS record, which is the most that one read over TLS gives. */
const LARGE_READ = 16 * 1024

// Every socket reads into this one buffer. That is safe because a read is used up, or copied, before the next begins.
const readBuffer = new Uint8Array(256 * 1024)

/** The `onread` option, which spares Node an allocation and a trip through its stream for each read. */
export const readInto = (stream: () => SocketStream): net.OnReadOpts => ({
  buffer: readBuffer,
  callback: (size) => {
    if (size >= LARGE_READ) noteLargeRead(size)
    stream().receive(readBuffer.subarray(0, size))
    return true
  }
})

export class SocketStream extends NodeStream<net.Socket> {
  readonly freesOnDrain = true
  private writeError: Error | undefined = undefined
  private peerEnded = false
  private readsToEnd = false

  constructor(
    socket: net.Socket,
    readonly label: string,
    /** What carries the bytes, when that is not the socket's own handle. */
    private readonly carrier?: { holdProcess(hold: boolean): void }
  ) {
    super(socket)
    if (carrier === undefined) this.deferWriteErrors(socket)
  }

  override holdProcess(hold: boolean): void {
    if (this.carrier !== undefined) this.carrier.holdProcess(hold)
    else if (hold) this.duplex.ref()
    else this.duplex.unref()
  }

  /** Reads on whatever the reader says, once the peer is gone: a paused socket would never report that. */
  readToEnd(): void {
    this.readsToEnd = true
    this.setReading(true)
  }

  protected override setReading(reading: boolean): void {
    super.setReading(reading || this.readsToEnd)
  }

  protected override onSourceEnd(): void {
    this.peerEnded = true
    // The failed write used up the reset, so this end may only look clean.
    if (this.writeError === undefined) this.receiveEnd()
    else this.onSourceClose(this.writeError)
  }

  protected override onSourceClose(error: unknown): void {
    this.receiveClose(certificateRefusal(this.label, error) ?? error ?? this.writeError)
  }

  /**
   * Node destroys a socket whose write fails, and with it the answer that may be waiting in the kernel, such as the 413
   * of a server that hung up on an upload. So the error is kept back until reading has ended too.
   */
  private deferWriteErrors(socket: net.Socket): void {
    const { _write, _writev } = socket
    const keep =
      (done: Done): Done =>
      (error) => {
        if (error) {
          this.writeError ??= error
          this.writable = false
          if (this.peerEnded) return done(error)
          this.readToEnd()
        }
        done()
      }
    socket._write = (chunk, encoding, done) => _write.call(socket, chunk, encoding, keep(done))
    if (_writev) socket._writev = (chunks, done) => _writev.call(socket, chunks, keep(done))
  }
}
