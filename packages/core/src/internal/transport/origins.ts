/** Finds the share of a pool that serves a URL. */

import * as Effect from "effect/Effect"
import * as Metrics from "../../Metrics.js"
import { Invalid } from "../base/errors.js"
import { Signal } from "../base/runtime/signal.js"
import { basicCredentials, type Origin, originOfUrl, parseUrl } from "../http/origin.js"
import type { Env } from "./link/env.js"
import { obstacleToHttp1, offersHttp2, overHttp1 } from "./link/http1Fallback.js"
import type { Destination, Router } from "./link/router.js"
import type { Plan } from "./link/transport.js"
import { besideEnvProxy } from "./link/transport.js"
import { Capacity } from "./pool/capacity.js"
import { OriginPool, type OriginPoolOwner } from "./pool/originPool.js"
import type { PoolSettings } from "./pool/settings.js"
import type { Endpoint, Stats } from "./pool/stats.js"
import { ReplicaSet, type ReplicaSetOwner } from "./replicas/replicaSet.js"

const UP_TO_PATH = /^[a-z]+:\/\/[^/?#\\]*/i

/** How many origins that asked for HTTP/1.1 are remembered. One that is forgotten only has to ask again. */
const MAX_HTTP1_ORIGINS = 1024

/** How many balanced origins are remembered without a connection, for the sake of their replicas' records. */
const MAX_SHELVED = 1024

/** Ends the key of an origin's share for upgrades, which is still a URL of that origin. */
const UPGRADES = "#upgrades"

type Share = OriginPool | ReplicaSet

export class Origins implements Router<string | URL>, OriginPoolOwner, ReplicaSetOwner {
  /** Holds an origin only while it has a call, a link or an attempt, or is shelved. */
  private readonly pools = new Map<string, Share>()
  /** The longest unused first. */
  private readonly shelved = new Set<ReplicaSet>()
  /** The origin of the last URL. Most URLs start as the one before did, and then need no parsing. */
  private recent: Share | undefined = undefined
  /** The keys of the origins that asked for HTTP/1.1, the least recently needed first. */
  private readonly http1Only = new Set<string>()

  private replays = 0

  /** Once the pool has closed: waits until its last bytes have left. */
  private flushed: Effect.Effect<void> | undefined = undefined
  readonly changed = new Signal()
  readonly capacity: Capacity
  closed = false

  constructor(
    readonly env: Env,
    readonly settings: PoolSettings,
    private readonly planFor: (origin: Origin) => Plan,
    /** From 0 to 1, and from Effect's `Random`, so that a test can fix the choice of replicas. */
    private seed: number
  ) {
    this.capacity = new Capacity(env.timers, settings)
  }

  resolve(target: string | URL, upgrades?: boolean): Destination {
    return upgrades ? this.findForUpgrade(target) : this.find(target)
  }

  private find(target: string | URL): Destination {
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
      const { key } = origin
      authorization = basicCredentials(url)
      route = this.pools.get(key) ?? this.makeShare(key, origin)
    }
    return { route, path: text.slice(prefix.length), authorization }
  }

  /** Only HTTP/1.1 has a 101, and only a tunnel takes one through a proxy. That may need a second share. */
  private findForUpgrade(target: string | URL): Destination {
    const found = this.find(target)
    const { key, origin } = found.route as Share
    const usual = this.planFor(origin)
    if (usual.hops.length === 0 && !offersHttp2(usual)) return found
    const plan = offersHttp2(usual) ? overHttp1(usual) : usual
    if (plan === undefined) throw new Invalid(`an upgrade needs HTTP/1.1, and ${obstacleToHttp1(this.env)}`)
    const tunnelled = { ...plan, origin: { ...origin, webSocket: true } }
    return { ...found, route: this.pools.get(key + UPGRADES) ?? this.makeShare(key + UPGRADES, origin, tunnelled) }
  }

  private makeShare(key: string, origin: Origin, plan = this.plan(key, origin)): Share {
    const { balance, baseUrl } = this.settings
    const isBalanced = balance !== undefined && (balance.endpoints === undefined || baseUrl?.holds(key))
    if (isBalanced && plan.hops.length > 0) throw besideEnvProxy("balance", origin)
    return isBalanced ? new ReplicaSet(this, key, plan, balance) : new OriginPool(this, key, plan)
  }

  remember(pool: Share): void {
    this.shelved.delete(pool as ReplicaSet)
    this.pools.set(pool.key, pool)
    if (!pool.key.endsWith(UPGRADES)) this.recent = pool
  }

  forget(pool: Share): void {
    if (this.pools.get(pool.key) === pool) this.pools.delete(pool.key)
    if (this.recent === pool) this.recent = undefined
  }

  shelve(set: ReplicaSet): void {
    const { shelved } = this
    if (shelved.add(set).size <= MAX_SHELVED) return
    const oldest = shelved.values().next().value as ReplicaSet
    shelved.delete(oldest)
    oldest.close()
    this.forget(oldest)
  }

  /** A linear congruential generator, with the constants of Numerical Recipes. */
  random(): number {
    this.seed = ((Math.imul(this.seed * 2 ** 32, 1664525) + 1013904223) >>> 0) / 2 ** 32
    return this.seed
  }

  rememberHttp1(key: string): void {
    const { http1Only } = this
    http1Only.delete(key)
    http1Only.add(key)
    if (http1Only.size > MAX_HTTP1_ORIGINS) http1Only.delete(http1Only.values().next().value as string)
  }

  countReplay(): void {
    this.replays++
    this.env.count(Metrics.replays, 1)
  }

  private get sets(): Array<ReplicaSet> {
    return [...this.pools.values()].filter((share) => share instanceof ReplicaSet)
  }

  endpoints(): Array<Endpoint> {
    return this.sets.flatMap(({ key, replicas }) =>
      replicas.map(({ address: { host, port }, load, health }) => ({
        origin: key.replace(UPGRADES, ""),
        address: host,
        port,
        active: load,
        ejected: health.ejected
      }))
    )
  }

  stats(): Stats {
    const { sets } = this
    const pools = [...this.pools.values()].flatMap((share) => (share instanceof ReplicaSet ? [...share.live] : share))
    const sum = (count: (pool: OriginPool) => number): number => pools.reduce((total, each) => total + count(each), 0)
    return {
      origins: this.pools.size - this.shelved.size,
      connections: sum((pool) => pool.links.length),
      idle: sum((pool) => pool.links.filter((link) => link.active === 0).length),
      connecting: sum((pool) => pool.dials.length),
      active: sum((pool) => pool.active),
      queued: sets.reduce((total, set) => total + set.queue.size, 0) + sum((pool) => pool.queued),
      replays: this.replays
    }
  }

  /** An admitted request may yet be redirected or retried, so every link stays of use until the close. */
  drain(): void {}

  ended(): Effect.Effect<void> {
    return this.changed.until(() => this.flushed)
  }

  close(why = "the pool was closed"): void {
    this.closed = true
    const links = [...this.pools.values()].flatMap((pool) => pool.close(why))
    this.env.timers.close()
    this.flushed ??= Effect.forEach(links, (link) => link.flushed, { discard: true })
    this.changed.notify()
  }

  private plan(key: string, origin: Origin): Plan {
    const { socketPath: path } = this.settings
    const plan = this.planFor(path === undefined ? origin : { ...origin, address: { path }, label: path })
    if (!this.http1Only.has(key)) return plan
    this.rememberHttp1(key)
    return overHttp1(plan) ?? plan
  }
}
