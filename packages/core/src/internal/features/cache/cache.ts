/** What the pools that share a cache have in common. */

import QuickLRU from "quick-lru"
import * as Read from "../../base/options.js"
import type { HttpResponse } from "../../client/response/response.js"
import { isCredential } from "../../http/credentials.js"
import { isToken } from "../../http/fields.js"
import { CopyBudget } from "./bodyCopy.js"
import type { Entry } from "./entry.js"
import { ExternalStorage } from "./externalStorage.js"
import { type Fill, Fills, type Member } from "./fill.js"
import type { IncomingRequest } from "./incoming.js"
import { MemoryStorage } from "./memory.js"
import { coversError } from "./reuse.js"
import { Sightings } from "./sightings.js"
import type { PoolEnv, Storage } from "./storage.js"
import type { Store } from "./store.js"

const MIB = 1024 * 1024
const MOST_UNSHARED = 1000
const MOST_INVALIDATIONS = 4096

const readOptions = Read.struct({
  maxSize: Read.integer(64 * MIB, 0),
  maxEntrySize: Read.integer(8 * MIB, 0),
  shared: Read.boolean(false),
  ignoreHeaders: (value: unknown = [], option: string): ReadonlySet<string> => {
    const isName = (name: unknown): boolean => typeof name === "string" && isToken(name)
    if (!Array.isArray(value) || !value.every(isName)) return Read.invalid(option, "a list of header names")
    const names = value.map((name: string) => name.toLowerCase())
    const secret = names.find((name) => name === "host" || isCredential(name))
    return secret === undefined
      ? new Set(names)
      : Read.invalid(option, `without ${secret}, since an entry always belongs to that header`)
  },
  namespace: Read.matching<string>((value) => typeof value === "string" && value !== "", "a string that is not empty"),
  storeTimeout: (value: unknown, option: string): number => {
    const millis = Read.millis(1000)(value, option)
    return Number.isFinite(millis) ? millis : Read.invalid(option, 'a finite duration, such as "2 seconds"')
  },
  store: Read.matching<Store>(
    (value) => ["get", "set", "remove"].every((name) => typeof Object(value)[name] === "function"),
    "an object with get, set and remove"
  )
})

export class Cache {
  readonly shared: boolean
  readonly ignoreHeaders: ReadonlySet<string>
  readonly namespace: string | undefined
  readonly storage: Storage
  readonly copyBudget: CopyBudget
  readonly fills = new Fills()
  readonly sightings = new Sightings()
  /** URLs whose last answer could not be shared, so that no request waits for another. */
  readonly unshared = new QuickLRU<string, true>({ maxSize: MOST_UNSHARED })
  /** How many invalidations there have been. */
  epoch = 0
  /** The URLs of the latest invalidations, in a ring. */
  private readonly invalidated: Array<string> = []

  /** Throws `Invalid`. */
  constructor(options: unknown) {
    const { maxSize, maxEntrySize, shared, ignoreHeaders, namespace, store, storeTimeout } = readOptions(options, "")
    this.shared = shared
    this.ignoreHeaders = ignoreHeaders
    this.namespace = namespace
    this.storage =
      store === undefined
        ? new MemoryStorage(shared, maxSize)
        : new ExternalStorage(store, shared, maxSize, storeTimeout)
    this.copyBudget = new CopyBudget(maxSize, maxEntrySize)
  }

  invalidate(url: string, env: PoolEnv): void {
    this.invalidated[this.epoch++ % MOST_INVALIDATIONS] = url
    this.storage.invalidate(url, env)
  }

  /** Removes an entry that the answer to `answered` has shown to be out of date, and keeps earlier answers out. */
  outdate(incoming: IncomingRequest, entry: Entry, answered: Member): void {
    if (entry.isOutdated) return
    entry.isOutdated = true
    this.storage.remove(incoming, entry, incoming.request.env)
    const fill = this.fills.find(incoming.url, incoming.variant(entry))
    if (fill === undefined) return
    fill.hasOutdated = true
    fill.overtake(answered)
  }

  /** The fill that is under way. One that began before the URL was invalidated is ended, as it may bring the old state. */
  fillFor(url: string, variant: string): Fill | undefined {
    const fill = this.fills.find(url, variant)
    if (fill === undefined || !this.hasChanged(url, fill.latest?.epoch ?? 0)) return fill
    fill.end("dropped")
    return undefined
  }

  /** A stale response, if the entry may stand in for an error and nothing has put it out of date since it was found. */
  inPlaceOfError(incoming: IncomingRequest, entry: Entry | undefined): HttpResponse | undefined {
    if (entry === undefined || entry.isOutdated || this.hasChanged(incoming.url, incoming.epoch)) return undefined
    const now = incoming.now()
    return coversError(entry, incoming.asked, now) ? incoming.reuse(entry, now) : undefined
  }

  /** Whether a URL may have been invalidated since an epoch. */
  hasChanged(url: string, epoch: number): boolean {
    if (this.epoch - epoch > MOST_INVALIDATIONS) return true
    for (let at = epoch; at < this.epoch; at++) if (this.invalidated[at % MOST_INVALIDATIONS] === url) return true
    return false
  }
}
