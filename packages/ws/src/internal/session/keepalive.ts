import type { Timer, Timers } from "@effect-gun/core/protocol"

export interface KeepaliveHost {
  /** Whether the server expects each ping on time, whatever it sends itself and however long an answer may take. */
  readonly isHeartbeat: boolean
  ping(): void
  /** Whether this side has stopped reading, so that an answer could not be seen. */
  isPaused(): boolean
  /** The time that an answer may take besides the timeout, as the ping is behind messages. */
  extraMillis(): number
  onSilence(): void
}

/** Pings at an interval. Any sign of life answers a ping, since the pong may be queued behind a long message. */
export class Keepalive {
  private readonly timer: Timer
  private readonly heartbeat: Timer | undefined
  private waiting = false

  constructor(
    timers: Timers,
    private readonly interval: number,
    private readonly timeout: number,
    private readonly host: KeepaliveHost
  ) {
    this.timer = timers.timer(() => this.expire())
    this.heartbeat = host.isHeartbeat ? timers.timer(() => this.beat()) : undefined
    const first = this.heartbeat ?? this.timer
    first.set(interval)
  }

  onLife(): void {
    if (!this.waiting) return
    this.waiting = false
    if (this.heartbeat === undefined) this.timer.set(this.interval)
    else this.timer.clear()
  }

  /** Gives the server its full time again, after a delay that was this side's. */
  onResume(): void {
    if (this.waiting) this.timer.set(this.timeout + this.host.extraMillis())
  }

  stop(): void {
    this.waiting = false
    this.timer.clear()
    this.heartbeat?.clear()
  }

  private beat(): void {
    this.heartbeat?.restart()
    if (!this.waiting) this.timer.set(this.timeout)
    this.waiting = true
    this.host.ping()
  }

  private expire(): void {
    if (this.waiting && !this.host.isPaused()) {
      this.host.onSilence()
      return
    }
    this.waiting = true
    this.timer.set(this.host.isPaused() ? this.interval : this.timeout + this.host.extraMillis())
    if (this.heartbeat === undefined) this.host.ping()
  }
}
