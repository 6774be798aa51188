/** An HTTP/1.1 server that acts on pipelined requests as they come, and may answer early, close, or talk nonsense. */
import { piecesOf } from "./content.js"

const latin1 = (text: string) => Buffer.from(text, "latin1")

const parseHead = (text: string) => {
  const [line, ...fields] = text.split("\r\n")
  const [method, path] = line.split(" ")
  return { method, path, headers: Object.fromEntries(fields.map((field) => field.split(": "))) }
}

/** Gives `use` each request head that comes, for a client that waits for the answer before it sends more. */
export const onHead = (channel, use): void => {
  let text = ""
  channel.onBytes = (bytes) => {
    text += bytes.toString("latin1")
    if (!text.endsWith("\r\n\r\n")) return
    const head = parseHead(text)
    text = ""
    use(head)
  }
}

export class Http1Peer {
  private buffer = Buffer.alloc(0)
  private readonly parser = this.serve()

  constructor(
    private readonly world,
    private readonly wire,
    private readonly ledger,
    private readonly place
  ) {
    wire.onBytes = (bytes) => {
      this.buffer = this.buffer.length === 0 ? bytes : Buffer.concat([this.buffer, bytes])
      this.parser.next()
    }
  }

  private *serve() {
    const { world, wire } = this
    for (let closes = false, served = 0; !closes; served++) {
      // The keepalive option sends blank lines between requests.
      const head = (yield* this.readUntil("\r\n\r\n")).trimStart()
      if (head === "") continue
      const request = parseHead(head)
      const { method, headers } = request
      // A reused socket is the likelier to close, and the only kind on which a pool may replay. It must not replay a POST.
      const onReuse = method === "POST" || method === "PATCH" ? 0.8 : 0.3
      const isShut = this.place.replica?.ailment === "turns requests away" || this.ledger.shuns?.(request.path)
      if (world.fault(served > 0 ? onReuse : 0.08) || isShut) {
        // The client cannot tell whether the server acted first, or had closed an idle socket already.
        if (world.random.chance(0.7)) this.ledger.act(request, this.place)
        else this.ledger.noteSend(request.path)
        world.count("peer closes on a request")
        return world.random.chance(0.5) ? wire.end() : wire.reset()
      }
      const chunked = headers["transfer-encoding"] === "chunked"
      const length = Number(headers["content-length"] ?? 0)
      const early = (chunked || length > 0) && world.random.chance(0.2)
      const answer = this.ledger.act(request, this.place, early)
      // A server that says "close" acts on nothing that follows (RFC 9112 §9.6).
      closes = world.fault(0.12)
      if (headers.expect !== undefined && !early && world.random.chance(0.7)) {
        world.count("peer 100 Continue")
        wire.send(latin1("HTTP/1.1 100 Continue\r\n\r\n"))
      }
      if (early) {
        world.count("peer answers early")
        this.respond(method, answer, closes)
      }
      yield* chunked ? this.readChunks(answer) : this.readBody(length, answer)
      answer.finish()
      if (!early) this.respond(method, answer, closes)
    }
  }

  private respond(method: string, answer, closes: boolean): void {
    const { world, wire } = this
    const { random } = world
    wire.wait(answer.delay)
    if (world.fault(0.05)) wire.wait(world.stall())
    if (world.fault(0.02)) {
      world.count("peer breaks the protocol")
      wire.send(latin1("not HTTP\r\n\r\n"))
    }
    if (random.chance(0.05)) wire.send(latin1("HTTP/1.1 103 Early Hints\r\n\r\n"))
    const framing = random.pick(closes ? ["length", "chunked", "close"] : ["length", "chunked"])
    const fields = answer.fields.flatMap((name, at) => (at % 2 === 0 ? `${name}: ${answer.fields[at + 1]}` : []))
    if (closes) fields.push("connection: close")
    if (framing === "length") fields.push(`content-length: ${method === "HEAD" ? 7 : answer.payload.length}`)
    if (framing === "chunked") fields.push("transfer-encoding: chunked")
    wire.endIsMeaningful ||= framing === "close"
    wire.send(latin1(`HTTP/1.1 ${answer.status} Status\r\n${fields.join("\r\n")}\r\n\r\n`), answer.head)
    for (const piece of piecesOf(random, answer.payload)) {
      if (piece.length === 0) continue
      if (world.fault(0.02)) wire.wait(world.stall())
      const size = latin1(`${piece.length.toString(16)}\r\n`)
      wire.send(framing === "chunked" ? Buffer.concat([size, piece, latin1("\r\n")]) : piece, answer.piece)
    }
    // These end with their head, whatever its fields say (RFC 9112 §6.3).
    const isBodiless = method === "HEAD" || answer.status === 204 || answer.status === 304
    if (framing === "chunked" && !isBodiless) {
      if (random.chance(0.3)) answer.trailer = answer.name
      wire.send(latin1(answer.trailer ? `0\r\nx-trailer: ${answer.trailer}\r\n\r\n` : "0\r\n\r\n"))
    }
    if (closes) wire.end()
  }

  private *readUntil(delimiter: string) {
    while (!this.buffer.includes(delimiter)) yield
    const at = this.buffer.indexOf(delimiter)
    const text = this.buffer.toString("latin1", 0, at)
    this.buffer = this.buffer.subarray(at + delimiter.length)
    return text
  }

  private *readBody(length: number, answer) {
    for (let left = length; left > 0; ) {
      while (this.buffer.length === 0) yield
      const piece = this.buffer.subarray(0, left)
      this.buffer = this.buffer.subarray(piece.length)
      left -= piece.length
      answer.receive(piece)
    }
  }

  private *readChunks(answer) {
    for (let size = 1; size > 0; ) {
      const line = yield* this.readUntil("\r\n")
      size = Number(`0x${line}`)
      if (Number.isNaN(size)) this.world.violate("ending", `the peer got "${line}" for the size of a chunk`)
      yield* this.readBody(size, answer)
      while ((yield* this.readUntil("\r\n")) !== "");
    }
  }
}
