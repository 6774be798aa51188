/** The pings that this side sends (RFC 9113 §6.7). A user's carries its serial number, and a keepalive carries 0. */
import type { Loss } from "@effect-gun/core/protocol"
import type { Config } from "./config.js"
import * as Failures from "./failures.js"
import type { Outbox } from "./outbox.js"

type Done = (loss: Loss | undefined) => void

const WORD = 2 ** 32

export class Pings {
  private waiting: Map<number, Done> | undefined = undefined
  private serial = 0
  private unanswered = 0
  /** Whether a ping has been sent since the server's last HEADERS or DATA. */
  private pinged = false

  constructor(
    private readonly outbox: Outbox,
    private readonly origin: string,
    private readonly config: Config
  ) {}

  send(done: Done): void {
    this.waiting ??= new Map()
    if (this.waiting.size >= this.config.maxControlFrames) {
      done(Failures.tooManyPings(this.origin, this.config.maxControlFrames))
      return
    }
    this.waiting.set(++this.serial, done)
    this.ping(this.serial)
  }

  /** Sends a keepalive ping. False, with nothing sent, means that too many have met silence. */
  probe(): boolean {
    if (this.unanswered >= this.config.keepaliveTolerance) return false
    this.unanswered++
    this.ping(0)
    return true
  }

  /**
   * Makes the server say something. A gRPC server allows one ping for each time that it sends HEADERS or DATA, and
   * closes the connection at the third beyond that. It keeps no such count of SETTINGS.
   */
  askForLife(): void {
    if (this.pinged) this.outbox.emptySettings()
    else this.ping(0)
  }

  /** HEADERS or DATA has come. */
  onContent(): void {
    this.pinged = false
  }

  /** Any byte shows that the server is there. On a slow link the answer itself may be far behind a download. */
  heard(): void {
    this.unanswered = 0
  }

  onAck(high: number, low: number): void {
    this.settle(high * WORD + low, undefined)
  }

  fail(loss: Loss): void {
    for (const serial of this.waiting?.keys() ?? []) this.settle(serial, loss)
  }

  private ping(serial: number): void {
    this.pinged = true
    this.outbox.ping(false, Math.floor(serial / WORD), serial % WORD)
  }

  private settle(serial: number, loss: Loss | undefined): void {
    const done = this.waiting?.get(serial)
    this.waiting?.delete(serial)
    done?.(loss)
  }
}
