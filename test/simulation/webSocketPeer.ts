/** A WebSocket server on a Wire or an HTTP/2 stream. It keeps an account of what it sent and what it received. */
import { createHash } from "node:crypto"
import { content, piecesOf, someSize } from "./content.js"
import { parseHead } from "./http1Peer.js"

const [CONTINUATION, TEXT, BINARY, RESERVED, CLOSE, PING, PONG] = [0, 1, 2, 3, 8, 9, 10]
const GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"

const frame = (opcode: number, payload: Buffer, fin = true): Buffer => {
  const { length } = payload
  const head = Buffer.alloc(length < 126 ? 2 : length < 65_536 ? 4 : 10)
  head[0] = (fin ? 0x80 : 0) | opcode
  head[1] = length < 126 ? length : length < 65_536 ? 126 : 127
  if (length >= 126) head.writeUIntBE(length, length < 65_536 ? 2 : 6, length < 65_536 ? 2 : 4)
  return Buffer.concat([head, payload])
}

/** A message that starts with its name. */
export const someMessage = (random, name: string, size = someSize(random)): Buffer =>
  Buffer.concat([Buffer.from(`${name} `), content(random, size)])

export class WebSocketPeer {
  readonly sent: Array<Buffer> = []
  readonly received: Array<Buffer> = []
  /** How many of `sent` are known to have reached the client's socket. */
  arrived = 0
  /** Whether the client's close frame came, and so all that the client sent before it. */
  sawClose = false
  sentClose = false
  /** When a pong, and the close frame, were last there to be read as a stall of the process ended. */
  readonly waiting = { pong: -1, close: -1 }
  private broken = false
  private buffer = Buffer.alloc(0)

  constructor(
    private readonly world,
    private readonly channel,
    readonly number: number
  ) {
    const { random } = world
    channel.onBytes = (bytes) => this.receive(bytes)
    // A flood overfills the inbox of a reader that is late.
    const floods = random.chance(0.03)
    for (let left = floods ? 6 : random.int(0, 6); left > 0; left--) {
      world.after(floods ? 0 : world.moment(), () => this.sendMessage(floods ? 400_000 : undefined))
    }
    if (world.fault(0.25)) world.after(world.moment(), () => this.close())
    if (world.fault(0.04)) world.after(world.moment(), () => this.breakProtocol())
  }

  private sendMessage(size?: number): void {
    const { random } = this.world
    if (this.sentClose || this.broken) return
    const message = someMessage(random, `${this.number}.${this.sent.length}`, size)
    const count = this.sent.push(message)
    const pieces = random.chance(0.3) ? piecesOf(random, message) : [message]
    for (const [at, piece] of pieces.entries()) {
      if (random.chance(0.1)) this.channel.send(frame(PING, Buffer.from("ping")))
      const last = at === pieces.length - 1
      const onArrival = () => {
        if (last) this.arrived = count
      }
      this.channel.send(frame(at === 0 ? random.pick([TEXT, BINARY]) : CONTINUATION, piece, last), { onArrival })
    }
  }

  /** What follows a bad frame is no message (RFC 6455 §7.1.7), so none is sent. */
  private breakProtocol(): void {
    if (this.sentClose) return
    this.broken = true
    this.world.count("peer breaks the protocol")
    this.channel.send(frame(RESERVED, Buffer.alloc(0)))
  }

  private close(): void {
    if (this.sentClose) return
    this.sentClose = true
    this.world.count(this.sawClose ? "peer answers a close" : "peer closes a WebSocket")
    this.channel.send(frame(CLOSE, Buffer.from([0x03, 0xe8])), this.watch("close"))
  }

  private watch(what: "pong" | "close") {
    const onWaiting = () => {
      this.world.count("input waits out a stall")
      this.waiting[what] = this.world.now
    }
    return { onWaiting }
  }

  private receive(bytes: Buffer): void {
    let buffer = Buffer.concat([this.buffer, bytes])
    while (buffer.length >= 6) {
      const short = buffer[1] & 0x7f
      const start = short < 126 ? 6 : short === 126 ? 8 : 14
      if (buffer.length < start) break
      const length = short < 126 ? short : short === 126 ? buffer.readUInt16BE(2) : buffer.readUInt32BE(6)
      if (buffer.length < start + length) break
      const payload = buffer.subarray(start, start + length)
      for (let at = 0; at < length; at++) payload[at] ^= buffer[start - 4 + (at & 3)]
      this.onFrame(buffer[0] & 0x0f, payload)
      buffer = buffer.subarray(start + length)
    }
    this.buffer = buffer
  }

  private onFrame(opcode: number, payload: Buffer): void {
    const { world, channel } = this
    if (this.sawClose) world.violate("messages", `a frame of opcode ${opcode} came after the client's close frame`)
    if (opcode === PING || opcode === CLOSE) world.process.mayStall(0.15)
    if (opcode === TEXT || opcode === BINARY) this.received.push(payload)
    else if (opcode === PING && !this.sentClose) channel.send(frame(PONG, payload), this.watch("pong"))
    else if (opcode === CLOSE) {
      this.sawClose = true
      if (world.fault(0.1)) channel.wait(world.stall())
      this.close()
      channel.end()
    }
  }
}

const rejects = (world): boolean => world.fault(0.06)

/** Performs the handshake of RFC 6455, and adds the WebSocket to `peers`. */
export const upgradeHttp1 = (world, wire, peers): void => {
  let head = ""
  wire.onBytes = (bytes) => {
    head += bytes.toString("latin1")
    if (!head.endsWith("\r\n\r\n")) return
    const key = parseHead(head).headers["sec-websocket-key"]
    head = ""
    if (rejects(world)) return wire.send(Buffer.from("HTTP/1.1 503 Busy\r\ncontent-length: 0\r\n\r\n"))
    const accept = createHash("sha1").update(`${key}${GUID}`).digest("base64")
    const fields = `upgrade: websocket\r\nconnection: upgrade\r\nsec-websocket-accept: ${accept}`
    wire.send(Buffer.from(`HTTP/1.1 101 Switching\r\n${fields}\r\nx-socket: ${peers.length}\r\n\r\n`))
    peers.push(new WebSocketPeer(world, wire, peers.length))
  }
}

/** The same for RFC 8441. */
export const upgradeHttp2 = (world, peers) => (stream) => {
  if (rejects(world)) return stream.headers({ ":status": "503" }, true)
  stream.headers({ ":status": "200", "x-socket": String(peers.length) })
  peers.push(new WebSocketPeer(world, stream, peers.length))
}
