/** What the latest answers have shown of their resources, so that an older answer that arrives later is not stored. */

import QuickLRU from "quick-lru"
import type { Fields } from "../../http/fields.js"
import type { Entry } from "./entry.js"
import { outdates, type Question } from "./invalidation.js"
import type { Key } from "./keys.js"

const MOST_SIGHTINGS = 1000

/** The head of an answer, and its request. */
export interface Sighting extends Question {
  readonly key: Key
  readonly status: number
  readonly answer: Fields
  /** The turn at which its request was sent. */
  readonly turn: number
  /** It counts against the answers to requests that were sent before this turn. */
  readonly until: number
}

const nameOf = (key: Key, isPublic: boolean): string => `${key.url}\n${key.variant({ vary: [], isPublic })}`

export class Sightings {
  private turns = 0
  /** No sighting counts against a request that was sent at this turn or later. */
  private until = 0
  private readonly latest = new QuickLRU<string, Sighting>({ maxSize: MOST_SIGHTINGS })

  /** Puts events in order, which a clock cannot do within a millisecond. */
  nextTurn(): number {
    return ++this.turns
  }

  add(sighting: Sighting): void {
    this.until = Math.max(this.until, sighting.until)
    for (const { isPublic } of sighting.key.selectors([])) {
      const name = nameOf(sighting.key, isPublic)
      if ((this.latest.peek(name)?.turn ?? 0) < sighting.turn) this.latest.set(name, sighting)
    }
  }

  /** Whether another answer speaks against an entry whose request was sent at `turn`. */
  contradicts(key: Key, entry: Entry, turn: number): boolean {
    const seen = turn >= this.until ? undefined : this.latest.peek(nameOf(key, entry.isPublic))
    if (seen === undefined || turn >= seen.until || turn === seen.turn) return false
    return seen.key.variant(entry) === key.variant(entry) && outdates(seen, seen.status, seen.answer, entry)
  }
}
