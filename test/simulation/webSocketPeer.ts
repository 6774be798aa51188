/** A WebSocket server on a Wire or an HTTP/2 stream. It keeps an account of what it sent and what it received. */
import { feeding } from "../../packages/testing/src/internal/pieces.js"
import { acceptOf, frameOf, Opcode, readFrames } from "../../packages/testing/src/internal/webSocketFrames.js"
import { content, piecesOf, someSize } from "./content.js"
import { parseHead } from "./http1Peer.js"

const { CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG } = Opcode
const RESERVED = 3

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

  constructor(
    private readonly world,
    private readonly channel,
    readonly number: number
  ) {
    const { random } = world
    channel.onBytes = feeding(readFrames(({ opcode, payload }) => this.onFrame(opcode, Buffer.from(payload.buffer))))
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
      if (random.chance(0.1)) this.channel.send(frameOf(PING, Buffer.from("ping")))
      const last = at === pieces.length - 1
      const onArrival = () => {
        if (last) this.arrived = count
      }
      this.channel.send(frameOf(at === 0 ? random.pick([TEXT, BINARY]) : CONTINUATION, piece, { final: last }), {
        onArrival
      })
    }
  }

  /** What follows a bad frame is no message (RFC 6455 §7.1.7), so none is sent. */
  private breakProtocol(): void {
    if (this.sentClose) return
    this.broken = true
    this.world.count("peer breaks the protocol")
    this.channel.send(frameOf(RESERVED, Buffer.alloc(0)))
  }

  private close(): void {
    if (this.sentClose) return
    this.sentClose = true
    this.world.count(this.sawClose ? "peer answers a close" : "peer closes a WebSocket")
    this.channel.send(frameOf(CLOSE, Buffer.from([0x03, 0xe8])), this.watch("close"))
  }

  private watch(what: "pong" | "close") {
    const onWaiting = () => {
      this.world.count("input waits out a stall")
      this.waiting[what] = this.world.now
    }
    return { onWaiting }
  }

  private onFrame(opcode: number, payload: Buffer): void {
    const { world, channel } = this
    if (this.sawClose) world.violate("messages", `a frame of opcode ${opcode} came after the client's close frame`)
    if (opcode === PING || opcode === CLOSE) world.process.mayStall(0.15)
    if (opcode === TEXT || opcode === BINARY) this.received.push(payload)
    else if (opcode === PING && !this.sentClose) channel.send(frameOf(PONG, payload), this.watch("pong"))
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
    const fields = `upgrade: websocket\r\nconnection: upgrade\r\nsec-websocket-accept: ${acceptOf(key)}`
    wire.send(Buffer.from(`HTTP/1.1 101 Switching\r\n${fields}\r\nx-socket: ${peers.length}\r\n\r\n`))
    peers.push(new WebSocketPeer(world, wire, peers.length))
  }
}

/** The same for RFC 8441. */
export const upgradeHttp2 = (world, peers) => (stream) => {
  if (rejects(world)) return stream.headers([":status", "503"], true)
  stream.headers([":status", "200", "x-socket", String(peers.length)])
  peers.push(new WebSocketPeer(world, stream, peers.length))
}
