/** Entries in a user's store. No request waits for a write: a look-up reads the store, and lays the backlog over it. */

import * as Effect from "effect/Effect"
import QuickLRU from "quick-lru"
import * as Compat from "#effect"
import type { RequestError } from "../../../Errors.js"
import { awaitOwn } from "../../client/lifetime/waits.js"
import type { Request } from "../../client/request/request.js"
import { Backlog, type Batch } from "./backlog.js"
import type { Entry } from "./entry.js"
import { decodeEntry, decodeIndex, encodeEntry, encodeIndex } from "./format.js"
import { digest, type Key, randomId, type Selector } from "./keys.js"
import { Newest, newer, type PoolEnv, type Storage, type Varies, withVary } from "./storage.js"
import type { Store } from "./store.js"
import { StoreGuard } from "./storeGuard.js"
import { conditionsFor } from "./validation.js"

/** How long a stale entry is worth keeping for its validator, with which a 304 can save its body. */
const KEPT_TO_VALIDATE = 7 * 24 * 60 * 60 * 1000

/** A store that counts in seconds would take anything less for no limit, or refuse it. */
const SHORTEST_TTL = 1000

/** How many entries of one URL are written at a time. */
const BATCH_CONCURRENCY = 8

const MOST_RECENT_SAVES = 4096

/** How long the store is to remember an invalidation, for the answers that other processes are still waiting for. */
const CHANGE_TTL = 10 * 60 * 1000

/** The same for all the entries that one request could find. */
const familyOf = (key: Key): string => `${key.url}\n${key.owner}`

const entryKey = (key: Key, selector: Selector): string => digest(`${key.url}\n${key.variant(selector)}`)

const ttlOf = (entry: Entry, now: number): number => {
  const { staleWhileRevalidate = 0, staleIfError = 0 } = entry.directives
  const whileStale = Math.max(
    entry.mayBeStale ? Math.max(staleWhileRevalidate, staleIfError) : 0,
    conditionsFor(entry).length > 0 ? KEPT_TO_VALIDATE : 0
  )
  return Math.max(Math.ceil(Math.max(entry.lifetime - entry.age(now), 0) + whileStale), SHORTEST_TTL)
}

export class ExternalStorage implements Storage {
  private readonly guard: StoreGuard
  /** It knows each URL by the key of its index. */
  private readonly backlog: Backlog
  saves = 0
  /** The count of saves after the latest of each family, which spares most answers a second read of the store. */
  private readonly recentSaves = new QuickLRU<string, number>({ maxSize: MOST_RECENT_SAVES })
  /** Begins the name of each invalidation that is made here. */
  private readonly id = randomId()
  /** The `change` that a request's first look-up found in the index. The entry that it saves takes that over. */
  private readonly changesSeen = new WeakMap<Key | Entry, string | undefined>()

  constructor(
    private readonly store: Store,
    private readonly shared: boolean,
    maxSize: number,
    timeout: number
  ) {
    this.guard = new StoreGuard(timeout)
    this.backlog = new Backlog(maxSize, (indexKey, batch) => this.write(indexKey, batch))
  }

  find(key: Key, request: Request): Effect.Effect<Entry | undefined, RequestError> {
    const { store, shared, backlog, changesSeen } = this
    const indexKey = digest(key.url)
    const newest = new Newest<Entry>({ drop: (entry) => this.remove(key, entry, request.env) })
    const read = Effect.gen(function* () {
      // The backlog is read first, since a change leaves it only once the store has it.
      const isDistrusted = backlog.distrusts(indexKey)
      const unwritten = new Map(backlog.batchesOf(indexKey).flatMap((batch) => [...batch.entries]))
      const stored = decodeIndex(indexKey, yield* store.get(indexKey))
      if (!changesSeen.has(key)) changesSeen.set(key, stored?.change)
      const index = isDistrusted ? undefined : stored
      for (const vary of variesWith(index?.varies ?? [], unwritten.values())) {
        for (const selector of key.selectors(vary)) {
          const name = entryKey(key, selector)
          const entry =
            index === undefined || unwritten.has(name)
              ? unwritten.get(name)
              : decodeEntry(name, index.generation, yield* store.get(name), shared)
          newest.offer(entry, selector, name)
        }
      }
      return newest.found
    })
    return awaitOwn(request, "the cache's store did not answer", () => this.guard.read(request.env, read))
  }

  findAgain(key: Key, request: Request, saves: number): Effect.Effect<Entry | undefined, RequestError> | undefined {
    const isForgotten = this.saves - saves > MOST_RECENT_SAVES
    return isForgotten || (this.recentSaves.peek(familyOf(key)) ?? 0) > saves ? this.find(key, request) : undefined
  }

  save(key: Key, entry: Entry, env: PoolEnv): void {
    this.recentSaves.set(familyOf(key), ++this.saves)
    this.changesSeen.set(entry, this.changesSeen.get(key))
    this.backlog.set(digest(key.url), entryKey(key, entry), entry, env)
  }

  remove(key: Key, entry: Entry, env: PoolEnv): void {
    const [indexKey, name] = [digest(key.url), entryKey(key, entry)]
    const isReplaced = this.backlog.batchesOf(indexKey).some(({ entries }) => newer(entries.get(name), entry))
    if (!isReplaced) this.backlog.set(indexKey, name, undefined, env)
  }

  invalidate(url: string, env: PoolEnv): void {
    this.backlog.invalidate(digest(url), env)
  }

  flush(env: PoolEnv): Effect.Effect<void> {
    return this.backlog.flush(env, this.guard.timeout)
  }

  /** Whether another process has invalidated the URL since the entry was asked for. `Cache` knows of our own changes. */
  private predates(entry: Entry | undefined, change: string | undefined): boolean {
    if (entry === undefined || change === undefined || change.startsWith(this.id)) return false
    return change !== this.changesSeen.get(entry)
  }

  private write(indexKey: string, { env, invalidates, entries: all }: Batch): Effect.Effect<unknown, unknown> {
    const { store, guard } = this
    const get = (name: string): Effect.Effect<unknown, unknown> => guard.call(env, () => store.get(name))
    const set = (name: string, value: Uint8Array, ttl: number): Effect.Effect<unknown, unknown> =>
      guard.call(env, () => store.set(name, value, { ttl }))
    // Some stores fail to remove what they do not have.
    const remove = (name: string): Effect.Effect<unknown, unknown> =>
      Effect.flatMap(get(name), (value) =>
        value === undefined ? Effect.void : guard.call(env, () => store.remove(name))
      )
    const ownChange = invalidates ? this.id + randomId() : undefined
    const since = (change: string | undefined) => [...all].filter(([, entry]) => !this.predates(entry, change))
    const now = Math.floor(Compat.millisOf(env.timers.clock))
    const noteKey = digest(`${indexKey}\nchange`)
    const setBare = (name: string, change: string): Effect.Effect<unknown, unknown> =>
      set(
        name,
        encodeIndex(name, { generation: randomId(), varies: [], expiresAt: now + CHANGE_TTL, change }),
        CHANGE_TTL
      )
    const written = Effect.gen(function* () {
      // A store has no transactions, so another process may write over our index. It then finds this, and mends that.
      if (ownChange !== undefined) yield* setBare(noteKey, ownChange)
      const stored = all.size === 0 ? undefined : decodeIndex(indexKey, yield* get(indexKey))
      const entries = since(stored?.change)
      const saved = entries.flatMap(([, entry]) => entry ?? [])
      const index = invalidates ? undefined : stored
      const change = ownChange ?? index?.change
      const generation = index?.generation ?? randomId()
      const varies = variesWith(index?.varies ?? [], saved)
      const longest = saved.reduce((most, entry) => Math.max(most, ttlOf(entry, now)), 0)
      const left = (index?.expiresAt ?? now) - now
      if (invalidates || (saved.length > 0 && (varies !== index?.varies || left < longest))) {
        // The index must outlive its entries. With time to spare, it need not be written again for each of them.
        const ttl = Math.max(2 * longest, invalidates ? CHANGE_TTL : left)
        yield* set(indexKey, encodeIndex(indexKey, { generation, varies, expiresAt: now + ttl, change }), ttl)
        const latest = saved.length === 0 ? undefined : decodeIndex(noteKey, yield* get(noteKey))?.change
        if (latest !== undefined && latest !== change) return yield* setBare(indexKey, latest)
      }
      yield* Effect.forEach(
        entries,
        ([name, entry]) =>
          entry === undefined ? remove(name) : set(name, encodeEntry(name, generation, entry), ttlOf(entry, now)),
        { concurrency: Math.min(all.size || 1, BATCH_CONCURRENCY), discard: true }
      )
    })
    // A store that is full can still drop the index, and with it the entries.
    return invalidates ? Compat.catchAllCause(written, () => remove(indexKey)) : written
  }
}

const variesWith = (known: Varies, entries: Iterable<Entry | undefined>): Varies =>
  [...entries].reduce((varies, entry) => (entry === undefined ? varies : withVary(varies, entry.vary)), known)
