/** Finds the share of a pool that serves a URL. */
import type { Stats } from "../../Pool.js"
import type { Env } from "../env.js"
import { Invalid } from "../invalid.js"
import { basicCredentials, type Origin, originOfUrl, parseUrl } from "../origin.js"
import type { Destination, Router } from "../requester.js"
import type { Plan } from "../transport.js"
import { OriginPool } from "./originPool.js"
import type { PoolSettings } from "./settings.js"

const UP_TO_PATH = /^[a-z]+:\/\/[^/?#\\]*/i

export class Origins implements Router<string | URL> {
  /** Holds an origin only while it has a call, a link or an attempt. */
  private readonly pools = new Map<string, OriginPool>()
  /** The origin of the last URL. Most URLs start as the one before did, and then need no parsing. */
  private recent: OriginPool | undefined = undefined
  private busy = 0
  replays = 0
  closed = false

  constructor(
    readonly env: Env,
    readonly settings: PoolSettings,
    private readonly planFor: (origin: Origin) => Plan
  ) {
    this.env.timers.holdProcess(false)
  }

  resolve(target: string | URL): Destination {
    const text = typeof target === "string" ? target : target?.href
    const { recent } = this
    if (recent !== undefined && text?.startsWith(recent.key) && text[recent.key.length] === "/") {
      return { route: recent, path: text.slice(recent.key.length), authorization: undefined }
    }
    const prefix = typeof text === "string" ? UP_TO_PATH.exec(text)?.[0] : undefined
    if (prefix === undefined) throw new Invalid("the URL must start with http:// or https://")
    let route = this.pools.get(prefix)
    let authorization: string | undefined
    if (route === undefined) {
      if (/[\r\n\0]/.test(prefix)) throw new Invalid("the URL holds CR, LF or NUL")
      // Without the delimiter, a blank after the host would be trimmed, though the whole URL does not parse.
      const url = parseUrl(text.slice(0, prefix.length + 1), "the URL")
      const origin = originOfUrl(url)
      const key = `${origin.scheme}://${origin.authority}`
      authorization = basicCredentials(url)
      route = this.pools.get(key) ?? new OriginPool(this, key, this.planFor(origin))
    }
    return { route, path: text.slice(prefix.length), authorization }
  }

  remember(pool: OriginPool): void {
    this.pools.set(pool.key, pool)
    this.recent = pool
  }

  forget(pool: OriginPool): void {
    this.pools.delete(pool.key)
    if (this.recent === pool) this.recent = undefined
  }

  /** The timer keeps the process running only while a link is busy or a call waits. */
  countBusy(change: number): void {
    this.busy += change
    this.env.timers.holdProcess(this.busy > 0)
  }

  stats(): Stats {
    const pools = [...this.pools.values()]
    const links = pools.flatMap((pool) => [...pool.links])
    const sum = (counts: Array<number>): number => counts.reduce((total, count) => total + count, 0)
    return {
      origins: pools.length,
      connections: links.length,
      idle: links.filter((link) => link.active === 0).length,
      connecting: sum(pools.map((pool) => pool.attempts.size)),
      active: sum(links.map((link) => link.active)),
      queued: sum(pools.map((pool) => pool.queue.size)),
      replays: this.replays
    }
  }

  close(): void {
    this.closed = true
    for (const pool of [...this.pools.values()]) pool.close()
    this.env.timers.close()
  }
}
