import { writevSync } from "node:fs"
import type * as net from "node:net"
import { TLSSocket } from "node:tls"
import type { Socket } from "@effect-gun/core"
import { lateRefusal, silentRefusal } from "./failures.js"
import { NodeStream } from "./nodeStream.js"
import { isNode } from "./runtime.js"

type Done = (error?: Error | null) => void

/** The most that one read over TLS gives. */
const TLS_RECORD = 16 * 1024
const TCP_PIECE = 64 * 1024

// Every socket reads into this one buffer. That is safe because a read is used up, or copied, before the next begins.
const sharedBuffer = new Uint8Array(256 * 1024)

/**
 * The `onread` option, which spares Node an allocation and a trip through its stream for each read. After a long read
 * more is likely to be waiting, so the next goes straight into the reader's own memory if it offers any.
 */
export const readInto = (stream: () => SocketStream, secure: boolean): net.OnReadOpts => {
  const pieceSize = secure ? TLS_RECORD : TCP_PIECE
  let next: Uint8Array = sharedBuffer
  return {
    buffer: () => next,
    callback: (size) => {
      stream().receive(next.subarray(0, size))
      next = (size >= pieceSize && stream().offerRoom(pieceSize)) || sharedBuffer
      return true
    }
  }
}

/** A TCP, Unix or TLS socket. */
export class SocketStream extends NodeStream<net.Socket> {
  readonly freesOnDrain = true
  peerCertificate: Socket.PeerCertificate | undefined = undefined
  /** The options of the TLS handshake, once it has begun. */
  tlsOptions: Socket.TlsOptions | undefined = undefined
  protected writeError: Error | undefined = undefined
  private readsToEnd = false
  /** Whether the TLS handshake is done, and the server has sent nothing since to show that it took our certificate. */
  private onTrial = false
  private certificateAsked = false

  constructor(
    socket: net.Socket,
    readonly label: string
  ) {
    super(socket)
    if (!(socket instanceof TLSSocket)) return
    socket.once("secureConnect", () => {
      this.onTrial = true
      // A client learns the server's signature algorithms only from a CertificateRequest.
      this.certificateAsked = socket.getSharedSigalgs?.()?.length > 0
    })
  }

  override receive(bytes: Uint8Array): void {
    this.onTrial = false
    super.receive(bytes)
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
    // A failed write has used up the reset, so the end after it may only look clean.
    if (this.writeError !== undefined || this.unanswered) this.onSourceClose(this.writeError)
    else this.receiveEnd()
  }

  protected override onSourceClose(error: unknown): void {
    if (this.gone) return
    const cause = error ?? this.writeError
    // Under TLS 1.3 the server judges our certificate only after our side of the handshake is done.
    const { label, tlsOptions = {}, writeError } = this
    const refusal =
      this.onTrial && (lateRefusal(label, tlsOptions, error) ?? lateRefusal(label, tlsOptions, writeError))
    this.receiveClose(refusal || (this.unanswered ? silentRefusal(cause) : cause))
  }

  private get unanswered(): boolean {
    return this.onTrial && this.certificateAsked && this.duplex.bytesWritten > 0
  }
}

/** Other runtimes queue writes where `writableLength` does not show them, and Windows gives a socket no descriptor. */
const sharesDescriptors = isNode && process.platform !== "win32"

/** Node's own write holds on to what the system does not take at once, so it could not be given a user's memory. */
const writeToDescriptor = (socket: net.Socket, pieces: Array<Uint8Array>): number => {
  try {
    return writevSync((socket as unknown as { _handle: { fd: number } })._handle.fd, pieces)
  } catch {
    // The system's buffer is full, or the socket has failed, which the usual write that follows will find too.
    return 0
  }
}

/** A socket that no other stream carries. */
export class DialledStream extends SocketStream {
  override readonly lingers = true

  constructor(
    socket: net.Socket,
    label: string,
    private readonly address: Socket.Address
  ) {
    super(socket, label)
  }

  get localAddress(): Socket.ByteStream["localAddress"] {
    const { localAddress: host, localPort: port } = this.duplex
    return host === undefined || port === undefined ? undefined : { host, port }
  }

  get remoteAddress(): Socket.ByteStream["remoteAddress"] {
    return "port" in this.address ? this.address : undefined
  }

  override holdProcess(hold: boolean): void {
    if (hold) this.duplex.ref()
    else this.duplex.unref()
  }
}

/** A socket with a handle of its own. */
export class DirectStream extends DialledStream {
  readonly writeNow: ((bytes: Uint8Array) => number) | undefined = undefined

  constructor(socket: net.Socket, label: string, address: Socket.Address) {
    super(socket, label, address)
    this.deferWriteErrors(socket)
    if (sharesDescriptors && !(socket instanceof TLSSocket)) {
      this.writeNow = (bytes) => this.bypass(bytes, (pieces) => writeToDescriptor(socket, pieces))
    }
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
