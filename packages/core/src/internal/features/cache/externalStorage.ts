/**
 * Entries in a user's store. No request waits for a write, but the writes of one URL run in order, and a look-up of
 * that URL comes after them.
 */

import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import QuickLRU from "quick-lru"
import * as Compat from "#effect"
import type { RequestError } from "../../../Errors.js"
import { Signal } from "../../base/runtime/signal.js"
import { Timers } from "../../base/runtime/timers.js"
import { awaitOwn } from "../../client/lifetime/waits.js"
import type { Request } from "../../client/request/request.js"
import type { Entry } from "./entry.js"
import { decodeEntry, decodeIndex, encodeEntry, encodeIndex } from "./format.js"
import { STORE_TIMEOUT, StoreGuard } from "./guardedStore.js"
import type { Selector } from "./keys.js"
import { digest, type Key, randomId } from "./keys.js"
import { type Host, newer, type Storage, withVary } from "./storage.js"
import type { Store } from "./store.js"

/** What a write that waits its turn is taken to hold, beside a body. */
const WRITE_OVERHEAD = 4096

const MOST_UNREMOVED = 10_000

const entryKey = (key: Key, selector: Selector): string => digest(`${key.url}\n${key.variant(selector)}`)

export class ExternalStorage implements Storage {
  private readonly guard = new StoreGuard()
  /** The last write of each URL that has one under way. */
  private readonly writes = new Map<string, Compat.Fiber<unknown, unknown>>()
  private readonly written = new Signal()
  private waitingSize = 0
  /** URLs that were invalidated, and that the store may still have. */
  private readonly unremoved = new QuickLRU<string, true>({ maxSize: MOST_UNREMOVED })

  constructor(
    private readonly store: Store,
    private readonly shared: boolean,
    private readonly maxSize: number
  ) {}

  find(key: Key, request: Request): Effect.Effect<Entry | undefined, RequestError> {
    const { store, shared, unremoved } = this
    const indexKey = digest(key.url)
    const read = Effect.gen(function* () {
      const index = unremoved.has(indexKey) ? undefined : decodeIndex(indexKey, yield* store.get(indexKey))
      if (index === undefined) return undefined
      let found: Entry | undefined
      for (const selector of index.varies.flatMap((vary) => key.selectors(vary))) {
        const name = entryKey(key, selector)
        const entry = decodeEntry(name, index.generation, yield* store.get(name), shared)
        if ((entry?.isPublic || !selector.isPublic) && newer(entry, found)) found = entry
      }
      return found
    })
    return awaitOwn(request, "the cache's store did not answer", () =>
      this.guard.run(request.env, Effect.andThen(this.lastWrite(indexKey), read))
    )
  }

  save(key: Key, entry: Entry, host: Host): void {
    if (this.waitingSize > this.maxSize) return
    const { store, unremoved } = this
    const indexKey = digest(key.url)
    const save = Effect.gen(function* () {
      const index = unremoved.has(indexKey) ? undefined : decodeIndex(indexKey, yield* store.get(indexKey))
      const generation = index?.generation ?? randomId()
      const varies = withVary(index?.varies ?? [], entry.vary)
      const name = entryKey(key, entry)
      yield* store.set(name, encodeEntry(name, generation, entry))
      if (varies !== index?.varies) yield* store.set(indexKey, encodeIndex(indexKey, { generation, varies }))
      unremoved.delete(indexKey)
    })
    this.write(indexKey, host, entry.body.length, save)
  }

  remove(key: Key, entry: Entry, host: Host): void {
    this.erase(digest(key.url), entryKey(key, entry), host)
  }

  invalidate(url: string, host: Host): void {
    const indexKey = digest(url)
    this.erase(indexKey, indexKey, host)
  }

  /** Nobody moves a test's Clock for a finalizer, so this waits by the live one. */
  flush(host: Host): Effect.Effect<void> {
    return Effect.suspend(() => {
      const timers = new Timers(Compat.liveClock, host.fibers)
      const timeout = { timers, millis: STORE_TIMEOUT, expire: () => "late" }
      const done = this.written.until(() => (this.writes.size === 0 ? Effect.void : undefined), { timeout })
      return Compat.onEnd(Effect.ignore(done), () => timers.close())
    })
  }

  /** If the store does not confirm it, nothing that it has for the URL is trusted until the next save. */
  private erase(indexKey: string, name: string, host: Host): void {
    const distrust = (): void => void this.unremoved.set(indexKey, true)
    // Some stores fail to remove what they do not have.
    const remove = Effect.flatMap(
      Effect.suspend(() => this.store.get(name)),
      (value) => (value === undefined ? Effect.void : this.store.remove(name))
    )
    if (this.waitingSize > this.maxSize) distrust()
    else this.write(indexKey, host, 0, remove, distrust)
  }

  private lastWrite(indexKey: string): Effect.Effect<unknown> {
    const last = this.writes.get(indexKey)
    return last === undefined ? Effect.void : Compat.keepingAsyncContext(Fiber.await(last))
  }

  private write(
    indexKey: string,
    host: Host,
    size: number,
    work: Effect.Effect<unknown, unknown>,
    onFailure?: () => void
  ): void {
    let isDone: boolean | undefined
    const run = Effect.suspend(() => {
      const job = this.guard.run(host, Effect.as(work, true))
      return job.changed.until(() => job.exit, { leave: () => job.interrupt() })
    })
    const guarded = Effect.map(run, (result) => {
      isDone = result
    })
    // A body ends inside a parser's callback, where none of a user's code may run.
    const inTurn = Effect.andThen(Effect.andThen(Compat.yieldNow, this.lastWrite(indexKey)), guarded)
    const fiber = host.fibers.fork(Compat.onEnd(inTurn, () => isDone || onFailure?.()))
    this.writes.set(indexKey, fiber)
    this.waitingSize += size + WRITE_OVERHEAD
    fiber.addObserver(() => {
      this.waitingSize -= size + WRITE_OVERHEAD
      if (this.writes.get(indexKey) === fiber) this.writes.delete(indexKey)
      if (this.writes.size === 0) this.written.notify()
    })
  }
}
