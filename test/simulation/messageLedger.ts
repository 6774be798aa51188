/** What a WebSocket's user sent and read, beside what its peers received and sent. */
import { Callers } from "./calls.js"
import { isSubscription, Subscriber } from "./subscriptions.js"

/** Stands for a message that does not decode. */
export const INVALID = Buffer.from("invalid")

const nameOf = (message: Buffer): string => message.toString("latin1", 0, message.indexOf(" "))

export class MessageLedger {
  /** A WebSocketPeer for each accepted handshake. */
  readonly peers = []
  /** For each sender, its messages in order, with what `send` said: "sent", "unprocessed" or "unknown". */
  readonly senders = []
  readonly subscriber: Subscriber
  readonly callers: Callers
  /** The number of the last socket whose end the reader has been told of. */
  lastDown = -1
  /** When a WebSocket on HTTP/2 ended. Its connection lives on, and may bring messages that come too late. */
  endedAt = Infinity
  private readonly readings = []

  /** With `json`, each message is a JSON string. `skipsInvalid` says that the reader is not told of the others. */
  constructor(
    private readonly world,
    readonly format: { json: boolean; skipsInvalid: boolean }
  ) {
    this.subscriber = new Subscriber(world)
    this.callers = new Callers(world)
  }

  private get reading() {
    const last = this.readings.at(-1)
    return last?.ending === undefined ? last : undefined
  }

  up(headers): void {
    if (this.reading !== undefined) this.wrong("a socket came up, and no Down told of the gap before it")
    this.readings.push({ peer: this.peers[Number(headers.get("x-socket"))], messages: [], ending: undefined })
  }

  read(message): void {
    if (this.callers.takesStray(message)) return
    this.world.count(message === INVALID ? "messages that do not decode" : "messages read")
    if (this.reading === undefined) this.wrong("a message came while no socket was up")
    else this.reading.messages.push(message)
  }

  /** A message names its socket. The reader must have had all that reached the sockets before it. */
  readAcrossGaps(message): void {
    if (this.callers.takesStray(message)) return
    const number = Number.parseInt(Buffer.from(message.slice(0, 9)).toString(), 10)
    for (let next = (this.readings.at(-1)?.peer.number ?? -1) + 1; next <= number; next++) {
      this.down("error")
      this.readings.push({ peer: this.peers[next], messages: [], ending: undefined })
    }
    this.read(message)
  }

  /**
   * The reader was told of an end. After "closed", the server's close frame, it must have every message. After "quiet",
   * an end without an error, and after "error", it must have all that reached its socket.
   */
  down(ending: "closed" | "quiet" | "error", error?): void {
    if (this.reading === undefined) return
    const { pong, close } = this.reading.peer.waiting
    const beaten = error?.reason === "Keepalive" ? pong : /closingTimeout/.test(error?.message) ? close : -1
    if (beaten === this.world.now) this.world.violate("timeout", `its answer had arrived, and yet ${error.message}`)
    this.lastDown = this.reading.peer.number
    this.reading.ending = ending
  }

  audit(): void {
    this.callers.audit(this.peers, this.endedAt)
    for (const reading of this.readings) this.auditReading(reading)
    const places = new Map()
    const doneBefore = new Map(this.senders.flat().map((send) => [nameOf(send.message), send.changesDone]))
    for (const peer of this.peers) {
      this.subscriber.audit(peer.number, peer.received.map(nameOf), (name) => doneBefore.get(name))
      for (const [index, message] of peer.received.entries()) {
        if (isSubscription(nameOf(message))) continue
        if (places.has(nameOf(message))) this.wrong(`the peers received ${nameOf(message)} twice`)
        places.set(nameOf(message), { socket: peer.number, index, message })
      }
    }
    this.world.count("messages received by peers", places.size)
    for (const sends of this.senders) this.auditSends(sends, places)
    if (places.size > 0) this.wrong(`the peers received ${[...places.keys()]}, which nobody sent`)
  }

  private auditReading({ peer, messages, ending }): void {
    const stray = messages.findIndex((message, at) => !peer.sent[at]?.equals(Buffer.from(message)))
    if (stray >= 0) this.wrong(`message ${stray} of socket ${peer.number} is not the one that was sent`)
    if (ending === "closed" && !peer.sentClose) this.wrong(`socket ${peer.number} ended cleanly without a close frame`)
    const arrived = peer.arrivals.filter((at) => at < this.endedAt).length
    const due = ending === "closed" ? peer.sent.length : ending === undefined ? 0 : arrived
    if (messages.length < due) this.wrong(`socket ${peer.number} gave ${messages.length} of ${due} messages, silently`)
  }

  /** Only the tail of a socket that ended without the client's close frame may be missing. */
  private auditSends(sends, places): void {
    let last = { socket: 0, index: -1 }
    let missing: string | undefined
    const excuse = (before: number) => {
      if (missing === undefined || this.peers.slice(last.socket, before).some((peer) => !peer.sawClose)) return
      this.wrong(`${missing} was sent on a socket that lost nothing, and never arrived`)
    }
    for (const { message, outcome } of sends) {
      const name = nameOf(message)
      const place = places.get(name)
      places.delete(name)
      if (place === undefined) {
        if (outcome === "sent") missing = name
        continue
      }
      if (outcome === "unprocessed") this.world.violate("unprocessed", `${name} arrived, but was called unprocessed`)
      if (!place.message.equals(message)) this.wrong(`${name} arrived changed`)
      if ((place.socket - last.socket || place.index - last.index) < 0) this.wrong(`${name} arrived out of order`)
      excuse(place.socket)
      missing = undefined
      last = place
    }
    excuse(this.peers.length)
  }

  private wrong(what: string): void {
    this.world.violate("messages", what)
  }
}
