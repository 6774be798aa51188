/**
 * What the latest answers have shown of their resources, so that an older answer that arrives later is not stored.
 *
 * A server may take requests in another order than they were sent in. So if two were under way together, and their
 * validators differ, either answer may be the older one, and neither is stored.
 */

import QuickLRU from "quick-lru"
import { type Fields, fieldValue, listOf } from "../../http/fields.js"
import type { Entry } from "./entry.js"
import { outdates, type Question } from "./invalidation.js"
import { type Key, selectedBy } from "./keys.js"
import { describes } from "./validation.js"

const MOST_SIGHTINGS = 1000

/** The head of an answer, and its request. */
export interface Sighting extends Question {
  readonly key: Key
  readonly status: number
  readonly answer: Fields
  /** The turns at which its request was sent, and at which it came. */
  readonly sent: number
  readonly came: number
  /** Whether it could be stored itself. It then yields to a later request's answer, unless their validators differ. */
  readonly isRival: boolean
}

interface Known {
  /** The sighting whose request was sent last. */
  readonly latest: Sighting
  /** No answer to a request from before this turn is stored. */
  readonly disputedUntil: number
}

const nameOf = (key: Key, isPublic: boolean): string => `${key.url}\n${key.variant({ vary: [], isPublic })}`

const disputes = (next: Sighting, earlier: Sighting): boolean => {
  if (next.sent > earlier.came || describes(next.answer, { fields: earlier.answer }) !== false) return false
  const vary = listOf(fieldValue(next.answer, "vary") ?? "")
  return selectedBy(vary, next.fields) === selectedBy(vary, earlier.fields)
}

export class Sightings {
  private turns = 0
  private lastCame = 0
  private readonly known = new QuickLRU<string, Known>({ maxSize: MOST_SIGHTINGS })

  /** Puts events in order, which a clock cannot do within a millisecond. */
  nextTurn(): number {
    return ++this.turns
  }

  add(sighting: Sighting): void {
    this.lastCame = sighting.came
    for (const { isPublic } of sighting.key.selectors([])) {
      const name = nameOf(sighting.key, isPublic)
      const { latest, disputedUntil } = this.known.peek(name) ?? { latest: sighting, disputedUntil: 0 }
      this.known.set(name, {
        latest: latest.sent > sighting.sent ? latest : sighting,
        disputedUntil: disputes(sighting, latest) ? sighting.came : disputedUntil
      })
    }
  }

  /** Whether another answer speaks against an entry whose request was sent at the turn `sent`. */
  contradicts(key: Key, entry: Entry, sent: number): boolean {
    const known = sent > this.lastCame ? undefined : this.known.peek(nameOf(key, entry.isPublic))
    if (known === undefined) return false
    if (sent < known.disputedUntil) return true
    const { latest } = known
    if (sent === latest.sent || sent > (latest.isRival ? latest.sent : latest.came)) return false
    return latest.key.variant(entry) === key.variant(entry) && outdates(latest, latest.status, latest.answer, entry)
  }
}
