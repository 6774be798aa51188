/**
 * A fill is the work of getting one entry from the server, which all the requests that miss that entry share.
 *
 * It usually has one request to the server. If that seems to hang, another is sent beside it, and the waiters take
 * whichever answer is stored first. A waiter is only a count, so leaving costs the same however many wait.
 */

import { Signal } from "../../base/runtime/signal.js"
import type { Entry } from "./entry.js"
import type { Key } from "./keys.js"
import type { PoolEnv } from "./storage.js"

/**
 * How a request to the server ended. An "unshared" answer is of no use to another request without validation. One that
 * was "dropped" says nothing of the server: it was cancelled, or its answer may be older than a change.
 */
export type Outcome = "stored" | "unshared" | "failed" | "dropped"

/** A request to the server, as its fill sees it. */
export interface Member {
  /** The `epoch` of the cache when it began. */
  readonly epoch: number
  /** Whether somebody has given up on it, so that nobody should rely on it alone. */
  readonly isSuspect: boolean
  readonly hasHead: boolean
  /** The bytes of its body so far. */
  readonly received: number
  /** Whether it waits for its turn in this pool, where another request could not pass it. */
  isQueuedIn(env: PoolEnv): boolean
  onWaiterGaveUp(): void
  /** The fill has ended, or has gained its first waiter or lost its last. */
  onFillChanged(): void
  /** A later request has been answered, so this one's answer may be older than what the cache knows. */
  onOvertaken(): void
}

export class Fill {
  outcome: Outcome | undefined = undefined
  waiters = 0
  /** Whether the server has shown meanwhile that the entry which it was to renew is out of date. */
  hasOutdated = false
  /** Whether a second request for its entry has gone to the server, as a member or not. */
  isContested = false
  entry: Entry | undefined = undefined
  /** The variant that `entry` is filed under. */
  private entryVariant: string | undefined = undefined
  /** The requests that are under way, oldest first. */
  private members: ReadonlyArray<Member> = NO_MEMBERS
  private signal: Signal | undefined = undefined

  constructor(
    private readonly table: Fills,
    readonly url: string,
    readonly variant: string
  ) {}

  get changed(): Signal {
    this.signal ??= new Signal()
    return this.signal
  }

  get latest(): Member | undefined {
    return this.members.at(-1)
  }

  /** Whether a request can count on it, and need not ask the server itself. */
  get isJoinable(): boolean {
    return this.latest?.isSuspect === false
  }

  /** The entry that it ended with, if that is of a request's own variant. */
  entryFor(key: Key): Entry | undefined {
    const { entry } = this
    return entry !== undefined && key.variant(entry) === this.entryVariant ? entry : undefined
  }

  countWaiter(change: 1 | -1): void {
    const before = this.waiters
    this.waiters += change
    if (before === 0 || this.waiters === 0) for (const member of this.members) member.onFillChanged()
  }

  add(member: Member): void {
    this.isContested ||= this.members.length > 0
    this.members = [...this.members, member]
  }

  /** Wakes the waiters, of whom the first sends a request. */
  onSuspect(): void {
    this.signal?.notify()
  }

  /** Tells the members that began before `answered` that it has been answered. Without one, it tells them all. */
  overtake(answered?: Member): void {
    for (const member of this.members) {
      if (member === answered) return
      member.onOvertaken()
    }
  }

  onMemberEnded(member: Member, key: Key, outcome: Outcome, entry: Entry | undefined): void {
    if (this.outcome !== undefined) return
    // The failure of an older request is no news while a later one is under way.
    const isDecisive = outcome === "failed" ? member === this.latest : outcome !== "dropped"
    this.members = this.members.length === 1 ? NO_MEMBERS : this.members.filter((other) => other !== member)
    if (!isDecisive && this.members.length > 0) return
    this.entry = entry
    this.entryVariant = entry && this.signal && key.variant(entry)
    this.end(outcome)
  }

  /** It then points to no request, since a Map's discarded tables stay in the old generation and keep what they held. */
  end(outcome: Outcome): void {
    const { members, signal } = this
    this.outcome = outcome
    this.members = NO_MEMBERS
    if (signal === undefined) this.entry = undefined
    this.table.delete(this)
    for (const member of members) member.onFillChanged()
    signal?.notify()
  }
}

const NO_MEMBERS: ReadonlyArray<Member> = []

/** The fills that are under way, by URL and variant. */
export class Fills {
  /** Most URLs have one fill at a time. That one is filed under the URL alone, which saves hashing a longer key. */
  private readonly byUrl = new Map<string, Fill>()
  private readonly byVariant = new Map<string, Fill>()

  find(url: string, variant: string): Fill | undefined {
    const first = this.byUrl.get(url)
    if (first?.variant === variant) return first
    return this.byVariant.size === 0 ? undefined : this.byVariant.get(`${url}\n${variant}`)
  }

  /** For a URL and variant that `find` has nothing for. */
  create(url: string, variant: string): Fill {
    const fill = new Fill(this, url, variant)
    if (this.byUrl.has(url)) this.byVariant.set(`${url}\n${variant}`, fill)
    else this.byUrl.set(url, fill)
    return fill
  }

  delete(fill: Fill): void {
    const { url, variant } = fill
    if (this.byUrl.get(url) === fill) this.byUrl.delete(url)
    else this.byVariant.delete(`${url}\n${variant}`)
  }
}
