/**
 * Entries in memory, up to a size. The least recently used goes first. The slots keep that order themselves: lru-cache
 * would need a second Map beside the one by URL, which makes a miss and its save cost 1.4 times as much.
 */
import * as Effect from "effect/Effect"
import { LinkedList } from "../../base/runtime/linkedList.js"
import type { Entry } from "./entry.js"
import type { Key } from "./keys.js"
import { Slot } from "./slot.js"
import { Newest, newer, type Storage, type Varies, withVary } from "./storage.js"

/** The entries of a URL that has had more than one at a time. */
class Variants {
  readonly slots = new Map<string, Slot>()
  varies: Varies = []

  add(slot: Slot): this {
    this.slots.set(slot.variant, slot)
    this.varies = withVary(this.varies, slot.vary)
    return this
  }
}

const slotIn = (held: Slot | Variants | undefined, variant: string): Slot | undefined =>
  held instanceof Variants ? held.slots.get(variant) : held?.variant === variant ? held : undefined

export class MemoryStorage implements Storage {
  private readonly byUrl = new Map<string, Slot | Variants>()
  private readonly byUse = new LinkedList<Slot>()
  private size = 0
  saves = 0

  constructor(
    private readonly shared: boolean,
    private readonly maxSize: number
  ) {}

  find(key: Key): Entry | undefined {
    const held = this.byUrl.get(key.url)
    if (held === undefined) return undefined
    const newest = new Newest<Slot>(this)
    for (const vary of held instanceof Variants ? held.varies : [held.vary]) {
      for (const selector of key.selectors(vary)) {
        const variant = key.variant(selector)
        newest.offer(slotIn(held, variant), selector, variant)
      }
    }
    const { found } = newest
    if (found !== undefined && found !== this.byUse.newest) {
      this.unlink(found)
      this.link(found)
    }
    return found?.entry(this.shared)
  }

  findAgain(key: Key, _request: unknown, saves: number): Entry | undefined {
    return saves === this.saves ? undefined : this.find(key)
  }

  save(key: Key, entry: Entry): void {
    this.saves++
    const { url } = key
    const slot = new Slot(url, key.variant(entry), entry)
    if (slot.size > this.maxSize) {
      this.drop(slotIn(this.byUrl.get(url), slot.variant))
      return
    }
    const held = this.byUrl.get(url)
    const replaced = slotIn(held, slot.variant)
    if (replaced?.wasAskedAfter(entry)) return
    if (replaced !== undefined) this.unlink(replaced)
    if (held instanceof Variants) held.add(slot)
    else this.byUrl.set(url, held === undefined || held === replaced ? slot : new Variants().add(held).add(slot))
    this.link(slot)
    while (this.size > this.maxSize) this.drop(this.byUse.oldest)
  }

  remove(key: Key, entry: Entry): void {
    const slot = slotIn(this.byUrl.get(key.url), key.variant(entry))
    if (!newer(slot, entry)) this.drop(slot)
  }

  invalidate(url: string): void {
    const held = this.byUrl.get(url)
    for (const slot of held instanceof Variants ? held.slots.values() : [held]) this.drop(slot)
  }

  flush(): Effect.Effect<void> {
    return Effect.void
  }

  drop(slot: Slot | undefined): void {
    if (slot === undefined) return
    const held = this.byUrl.get(slot.url)
    this.unlink(slot)
    if (held instanceof Variants && held.slots.size > 1) held.slots.delete(slot.variant)
    else this.byUrl.delete(slot.url)
  }

  private link(slot: Slot): void {
    this.byUse.add(slot)
    this.size += slot.size
  }

  private unlink(slot: Slot): void {
    this.byUse.remove(slot)
    this.size -= slot.size
  }
}
