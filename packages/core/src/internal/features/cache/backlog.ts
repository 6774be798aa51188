/**
 * The changes that a user's store has yet to confirm. Those of one URL are merged while they wait, so a burst of any
 * size costs the store at most two batches for that URL.
 */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import QuickLRU from "quick-lru"
import * as Compat from "#effect"
import { Signal } from "../../base/runtime/signal.js"
import { type Timer, Timers } from "../../base/runtime/timers.js"
import type { Entry } from "./entry.js"
import type { PoolEnv } from "./storage.js"

/** What a change that waits is taken to hold, beside a body. */
const OVERHEAD = 4096

/** Look-ups share the store with writes, and must not find a long queue there. */
const MOST_WRITERS = 32

const MOST_DISTRUSTED = 10_000

/** How often a store that has missed an invalidation is tried again. */
const RESEND_MILLIS = 1000

/** Changes to one URL that are written together. */
export class Batch {
  /** Whether all that the store had for the URL is dropped first. */
  invalidates = false
  /** Whether it puts something in the store out of date, so that other processes must learn of it. */
  drops = false
  /** By their keys in the store. Undefined stands for a removal. */
  readonly entries = new Map<string, Entry | undefined>()

  constructor(
    /** The pool that made the latest change, and so is the likeliest to be open still. */
    public env: PoolEnv
  ) {}
}

/** The URLs that one pool has yet to invalidate in the store. Other processes use the old entries until it does. */
interface Missed {
  readonly urls: Set<string>
  readonly timer: Timer
}

const sizeOf = (entry: Entry | undefined): number => OVERHEAD + (entry?.body.length ?? 0)

export class Backlog {
  /** URLs for which the store has missed a change. Nothing that it has for them is used until it has been invalidated. */
  private readonly distrusted = new QuickLRU<string, true>({ maxSize: MOST_DISTRUSTED })
  private readonly missed = new WeakMap<PoolEnv, Missed>()
  private readonly waiting = new Map<string, Batch>()
  private readonly writing = new Map<string, Batch>()
  private readonly written = new Signal()
  private size = 0

  constructor(
    private readonly maxSize: number,
    private readonly write: (url: string, batch: Batch) => Effect.Effect<unknown, unknown>
  ) {}

  /** The changes that a look-up must lay over what the store has, oldest first. */
  batchesOf(url: string): Array<Batch> {
    const [first, second] = [this.writing.get(url), this.waiting.get(url)]
    return (second?.invalidates ? [second] : [first, second]).filter((batch) => batch !== undefined)
  }

  distrusts(url: string): boolean {
    return this.distrusted.has(url) || this.batchesOf(url).some((batch) => batch.invalidates)
  }

  set(url: string, name: string, entry: Entry | undefined, env: PoolEnv): void {
    if (this.size > this.maxSize) {
      this.invalidate(url, env)
      return
    }
    const batch = this.batchFor(url, env)
    const { entries } = batch
    batch.drops ||= entry === undefined
    this.size += sizeOf(entry) - (entries.has(name) ? sizeOf(entries.get(name)) : 0)
    entries.set(name, entry)
    this.start()
  }

  invalidate(url: string, env: PoolEnv): void {
    if (this.size > this.maxSize && this.batchesOf(url).length === 0) {
      this.distrusted.set(url, true)
      this.miss(url, env)
      return
    }
    const batch = this.batchFor(url, env)
    this.empty(batch)
    batch.invalidates = batch.drops = true
    this.start()
  }

  /**
   * Waits for a pool's changes, until no batch has ended for `millis`. Nobody moves a test's Clock for a finalizer, so
   * this waits by the live one.
   */
  flush(env: PoolEnv, millis: number): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.resend(env, MOST_DISTRUSTED)
      const own = [...this.writing, ...this.waiting].filter(([, batch]) => batch.env === env)
      const poll = (): Effect.Effect<void> | undefined => {
        for (; own.length > 0; own.pop()) {
          const [url, batch] = own[own.length - 1]
          if (this.writing.get(url) === batch || this.waiting.get(url) === batch) return undefined
        }
        return Effect.void
      }
      const timers = new Timers(Compat.liveClock, env.fibers)
      const done = this.written.until(poll, { timeout: { timers, millis, expire: () => "late" } })
      return Compat.onEnd(Effect.ignore(done), () => timers.close())
    })
  }

  private miss(url: string, env: PoolEnv): void {
    let missed = this.missed.get(env)
    if (missed === undefined) {
      missed = { urls: new Set(), timer: env.timers.timer(() => this.resend(env, 1)) }
      this.missed.set(env, missed)
    }
    if (missed.urls.size < MOST_DISTRUSTED) missed.urls.add(url)
    if (!missed.timer.isSet) missed.timer.set(RESEND_MILLIS)
  }

  /** One URL at a time tests a store that is down, and each write that it takes brings on more. */
  private resend(env: PoolEnv, most: number): void {
    const missed = this.missed.get(env)
    if (missed === undefined) return
    let left = most
    for (const url of missed.urls) {
      if (left-- <= 0 || this.size > this.maxSize) break
      missed.urls.delete(url)
      this.invalidate(url, env)
    }
    if (missed.urls.size === 0) missed.timer.clear()
    else if (!missed.timer.isSet) missed.timer.set(RESEND_MILLIS)
  }

  private batchFor(url: string, env: PoolEnv): Batch {
    let batch = this.waiting.get(url)
    if (batch === undefined) {
      batch = new Batch(env)
      this.waiting.set(url, batch)
      this.size += OVERHEAD
    }
    batch.env = env
    return batch
  }

  private empty({ entries }: Batch): void {
    for (const entry of entries.values()) this.size -= sizeOf(entry)
    entries.clear()
  }

  private start(): void {
    for (const [url, batch] of this.waiting) {
      if (this.writing.size === MOST_WRITERS) return
      if (this.writing.has(url)) continue
      this.waiting.delete(url)
      this.writing.set(url, batch)
      batch.invalidates ||= this.distrusted.has(url)
      // A body ends inside a parser's callback, where none of a user's code may run.
      const work = Effect.flatMap(Compat.yieldNow, () => this.write(url, batch))
      batch.env.fibers.fork(work).addObserver((exit) => this.end(url, batch, Exit.isSuccess(exit)))
    }
  }

  private end(url: string, batch: Batch, isWritten: boolean): void {
    if (!isWritten) {
      this.distrusted.set(url, true)
      if (batch.drops) this.miss(url, batch.env)
    } else if (batch.invalidates) {
      this.distrusted.delete(url)
      this.missed.get(batch.env)?.urls.delete(url)
    }
    this.writing.delete(url)
    this.empty(batch)
    this.size -= OVERHEAD
    // Only a store that takes writes is worth a closing pool's further wait.
    if (isWritten || this.waiting.size === 0) this.written.notify()
    this.start()
    if (isWritten) this.resend(batch.env, MOST_WRITERS - this.writing.size)
  }
}
