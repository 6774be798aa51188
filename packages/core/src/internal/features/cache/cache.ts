/** What the pools that share a cache have in common. */

import QuickLRU from "quick-lru"
import * as Read from "../../base/options.js"
import { isCredential } from "../../http/credentials.js"
import { isToken } from "../../http/fields.js"
import { ExternalStorage } from "./externalStorage.js"
import { Room } from "./fill.js"
import { Flights, type Ticket } from "./flights.js"
import { MemoryStorage } from "./memory.js"
import type { Host, Storage } from "./storage.js"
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
  readonly room: Room
  readonly flights = new Flights()
  /** URLs whose last answer was of no use to those who had waited for it. */
  readonly unshared = new QuickLRU<string, true>({ maxSize: MOST_UNSHARED })
  /** How many invalidations there have been. */
  epoch = 0
  /** The URLs of the latest, in a ring. */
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
    this.room = new Room(maxSize, maxEntrySize)
  }

  invalidate(url: string, host: Host): void {
    this.invalidated[this.epoch++ % MOST_INVALIDATIONS] = url
    this.storage.invalidate(url, host)
  }

  /** That of the flight to wait for. One that left before a change is no longer such. */
  ticketFor(url: string, variant: string): Ticket | undefined {
    const ticket = this.flights.find(url, variant)
    if (ticket?.flight === undefined || !this.isOutdated(url, ticket.flight.epoch)) return ticket
    this.flights.remove(ticket)
    return undefined
  }

  /** Whether the answer to a request that was sent in an epoch may be from before a change. */
  isOutdated(url: string, epoch: number): boolean {
    if (this.epoch - epoch > MOST_INVALIDATIONS) return true
    for (let at = epoch; at < this.epoch; at++) if (this.invalidated[at % MOST_INVALIDATIONS] === url) return true
    return false
  }
}
