/** A WebSocket server on a Wire or an HTTP/2 stream. It keeps an account of what it sent and what it received. */
import { feeding } from "../../packages/testing/src/internal/pieces.js"
import { acceptOf, frameOf, Opcode, readFrames } from "../../packages/testing/src/internal/webSocketFrames.js"
import { isCall, replyTo } from "./calls.js"
import { someCompression } from "./codings.js"
import { content, piecesOf, repetitive, someSize } from "./content.js"
import { onHead } from "./http1Peer.js"
import { INVALID } from "./messageLedger.js"

const { CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG } = Opcode
const RESERVED = 3

const QUOTE = Buffer.from('"')

/** A compressor with context takeover refers back to the last message that had it. */
const REFRAIN = Buffer.from("the same words, in one message after another")

const someText = (random): Buffer => (random.chance(0.35) ? REFRAIN : content(random, someSize(random)))

/** A message that starts with its name. */
export const someMessage = (random, name: string, text = someText(random)): Buffer =>
  Buffer.concat([Buffer.from(`${name} `), text])

export class WebSocketPeer {
  readonly sent: Array<Buffer> = []
  readonly received: Array<Buffer> = []
  /** The calls that it received, each with the time at which its reply reached the client's socket. */
  readonly calls = []
  /** When each of `sent` reached the client's socket, as far as is known. */
  readonly arrivals: Array<number> = []
  /** Whether the client's close frame came, and so all that the client sent before it. */
  sawClose = false
  sentClose = false
  /** When a pong, and the close frame, were last there to be read as a stall of the process ended. */
  readonly waiting = { pong: -1, close: -1 }
  private broken = false

  constructor(
    private readonly world,
    private readonly channel,
    readonly number: number,
    private readonly format,
    private readonly compression
  ) {
    const { random } = world
    channel.onBytes = feeding(readFrames((frame) => this.onFrame(frame)))
    // A flood overfills the inbox of a reader that is late. A compressed one takes several turns to inflate.
    const floods = random.chance(0.03)
    const large = () => (compression ? repetitive(random, 1_100_000) : content(random, 400_000))
    for (let left = floods ? (compression ? 2 : 6) : random.int(0, 6); left > 0; left--) {
      world.after(floods ? 0 : world.moment(), () => this.sendMessage(floods ? large() : undefined))
    }
    if (world.fault(0.25)) world.after(world.moment(), () => this.close())
    if (world.fault(0.04)) world.after(world.moment(), () => this.breakProtocol())
  }

  private sendMessage(text?: Buffer): void {
    const { world, format, compression } = this
    const { random } = world
    if (this.sentClose || this.broken) return
    const message = someMessage(random, `${this.number}.${this.sent.length}`, text)
    const invalid = format.json && random.chance(0.2)
    const quoted = format.json ? Buffer.concat([QUOTE, message, QUOTE]) : message
    const plain = invalid ? random.pick([message, Buffer.from("7")]) : quoted
    const counts = !(invalid && format.skipsInvalid)
    if (counts) this.sent.push(invalid ? INVALID : message)
    const compressed = compression !== undefined && random.chance(0.8)
    if (compressed) world.count("compressed messages to the client")
    const payload = compressed ? compression.deflate(plain) : plain
    const pieces = random.chance(0.3) ? piecesOf(random, payload) : [payload]
    for (const [at, piece] of pieces.entries()) {
      if (random.chance(0.1)) this.channel.send(frameOf(PING, Buffer.from("ping")))
      const final = at === pieces.length - 1
      const opcode = at === 0 ? random.pick([TEXT, BINARY]) : CONTINUATION
      const onArrival = () => final && counts && this.arrivals.push(world.now)
      this.channel.send(frameOf(opcode, piece, { final, compressed: compressed && at === 0 }), { onArrival })
    }
  }

  private answer(text: string): void {
    const { world } = this
    const call = { text, repliedAt: Infinity }
    this.calls.push(call)
    world.after(world.random.chance(0.7) ? world.delay() : world.moment(), () => {
      if (this.sentClose || this.broken) return
      const onArrival = () => Object.assign(call, { repliedAt: world.now })
      this.channel.send(frameOf(TEXT, Buffer.from(JSON.stringify(replyTo(text)))), { onArrival })
    })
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

  private onMessage(payload: Uint8Array, compressed: boolean): void {
    if (compressed) this.world.count("compressed messages from the client")
    const plain = compressed ? this.compression.inflate(payload) : payload
    const message = Buffer.from(plain.buffer, plain.byteOffset, plain.length)
    const text = this.format.json ? JSON.parse(message.toString()) : undefined
    if (text !== undefined && isCall(text)) this.answer(text)
    else this.received.push(text === undefined ? message : Buffer.from(text))
  }

  private onFrame({ opcode, payload, compressed }): void {
    const { world, channel } = this
    if (this.sawClose) world.violate("messages", `a frame of opcode ${opcode} came after the client's close frame`)
    if (opcode === PING || opcode === CLOSE) world.process.mayStall(0.15)
    if (opcode === TEXT || opcode === BINARY) this.onMessage(payload, compressed)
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

/** Gives the fields that accept a WebSocket, and the function that then starts its peer. */
const accepting = (world, { peers, format }, headers) => {
  const compression = someCompression(world.random, headers["sec-websocket-extensions"])
  const fields = [["x-socket", String(peers.length)]]
  if (compression !== undefined) fields.push(["sec-websocket-extensions", compression.extension])
  return {
    fields,
    start: (channel) => peers.push(new WebSocketPeer(world, channel, peers.length, format, compression))
  }
}

/** Performs the handshake of RFC 6455, and adds the WebSocket to the ledger's peers. */
export const upgradeHttp1 = (world, channel, ledger): void =>
  onHead(channel, ({ headers }) => {
    if (rejects(world)) return channel.send(Buffer.from("HTTP/1.1 503 Busy\r\ncontent-length: 0\r\n\r\n"))
    const { fields, start } = accepting(world, ledger, headers)
    fields.push(["upgrade", "websocket"], ["connection", "upgrade"])
    fields.push(["sec-websocket-accept", acceptOf(headers["sec-websocket-key"])])
    const lines = fields.map(([name, value]) => `${name}: ${value}\r\n`)
    channel.send(Buffer.from(`HTTP/1.1 101 Switching\r\n${lines.join("")}\r\n`))
    start(channel)
  })

/** The same for RFC 8441. */
export const upgradeHttp2 = (world, ledger) => (stream, headers) => {
  if (rejects(world)) return stream.headers([":status", "503"], true)
  const { fields, start } = accepting(world, ledger, headers)
  stream.headers([":status", "200", ...fields.flat()])
  start(stream)
}
