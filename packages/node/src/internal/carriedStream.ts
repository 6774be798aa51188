import type { Duplex } from "node:stream"
import * as tls from "node:tls"
import type { Socket } from "@effect-gun/core"
import { SocketStream } from "./socketStream.js"
import { toDuplex } from "./toDuplex.js"

/** TLS on another byte stream, such as a proxy's tunnel. */
export class CarriedStream extends SocketStream {
  private linger: Socket.Linger = "queue"

  private constructor(
    socket: tls.TLSSocket,
    label: string,
    private readonly carrier: Socket.ByteStream,
    /** The carrier as TLS sees it. */
    private readonly wire: Duplex
  ) {
    super(socket, label)
  }

  static start(carrier: Socket.ByteStream, options: tls.ConnectionOptions, label: string): CarriedStream {
    const wire = toDuplex(carrier, () => stream.readToEnd())
    const stream: CarriedStream = new CarriedStream(tls.connect({ ...options, socket: wire }), label, carrier, wire)
    return stream
  }

  override holdProcess(hold: boolean): void {
    this.carrier.holdProcess(hold)
  }

  /** Once close_notify is in the carrier's queue, the rest of the wait is the carrier's. */
  override close(linger: Socket.Linger, done: () => void): void {
    if (!this.isClosing) this.linger = linger
    super.close(linger === "peer" ? "queue" : linger, () => this.carrier.close(linger, done))
  }

  protected override release(): void {
    super.release()
    if (this.wire.writableFinished) this.carrier.close(this.linger, () => {})
    else this.carrier.destroy()
  }

  protected override onSourceClose(error: unknown): void {
    // Without `onread`, a paused socket has a buffer of its own, and what is in it came before the failure.
    const rest: Uint8Array | null = this.duplex.removeAllListeners("data").read()
    for (let bytes = rest; bytes !== null; bytes = this.duplex.read()) this.receive(bytes)
    super.onSourceClose(error)
  }
}
