import type { Call } from "../call.js"
import type { WireExchange } from "../contract.js"
import type { Dialed } from "../dial.js"
import { fieldValue } from "../fields.js"
import { Link } from "../link.js"
import type { Deadline } from "../timers.js"
import type { OriginPool } from "./originPool.js"
import type { Origins } from "./origins.js"

/** How far ahead of a server's own idle timeout the link closes, so that no request meets the server's close. */
const HINT_MARGIN = 1000

/** A link that expires when idle, and does not keep the process running meanwhile. */
export class PooledLink extends Link {
  /** Whether it is on its pool's stack of links that may take a request. */
  listed = false
  private busy = false
  private idleMillis: number
  private hint: string | undefined = undefined
  private readonly expiry: Deadline

  constructor(
    private readonly origins: Origins,
    pool: OriginPool,
    dialed: Dialed
  ) {
    super(origins.env, pool.origin, dialed, pool)
    this.idleMillis = origins.settings.idleTimeout
    this.expiry = this.timers.deadline(() => pool.expire(this))
    this.expiry.set(this.idleMillis)
    this.stream.holdProcess(false)
  }

  override adopt(call: Call, wire: WireExchange): void {
    this.setBusy(true)
    super.adopt(call, wire)
  }

  override release(call: Call): void {
    super.release(call)
    if (this.active === 0) this.setBusy(false)
  }

  override onAnswered(call: Call): void {
    super.onAnswered(call)
    const hint = fieldValue(call.fields, "keep-alive")
    if (hint === undefined || hint === this.hint) return
    this.hint = hint
    const millis = Number(/timeout\s*=\s*"?(\d+)/i.exec(hint)?.[1]) * 1000
    if (millis >= 0)
      this.idleMillis = Math.min(this.origins.settings.idleTimeout, Math.max(millis - HINT_MARGIN, millis / 2))
  }

  stopExpiry(): void {
    this.expiry.clear()
  }

  private setBusy(busy: boolean): void {
    if (this.busy === busy) return
    this.busy = busy
    this.origins.countBusy(busy ? 1 : -1)
    this.stream.holdProcess(busy)
    if (busy) this.expiry.clear()
    else this.expiry.set(this.idleMillis)
  }
}
