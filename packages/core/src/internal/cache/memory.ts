/** Entries in memory, up to a size. The least recently used goes first. */
import * as Effect from "effect/Effect"
import type { Entry } from "./entry.js"
import type { Key } from "./keys.js"
import { newer, type Storage, type Varies, withVary } from "./storage.js"

/** About what the objects of an entry, and each string in it, take beside their contents. */
const ENTRY_OVERHEAD = 640
const STRING_OVERHEAD = 32

class Resource {
  readonly slots = new Map<string, Slot>()

  constructor(
    readonly url: string,
    public varies: Varies
  ) {}
}

class Slot {
  older: Slot | undefined = undefined
  younger: Slot | undefined = undefined
  readonly size: number

  constructor(
    readonly resource: Resource,
    readonly variant: string,
    readonly entry: Entry
  ) {
    let size = ENTRY_OVERHEAD + resource.url.length + variant.length + entry.body.length
    for (const text of entry.fields) size += STRING_OVERHEAD + text.length
    this.size = size
  }
}

export class MemoryStorage implements Storage {
  private readonly resources = new Map<string, Resource>()
  private oldest: Slot | undefined = undefined
  private youngest: Slot | undefined = undefined
  private size = 0

  constructor(private readonly maxSize: number) {}

  find(key: Key): Entry | undefined {
    const resource = this.resources.get(key.url)
    if (resource === undefined) return undefined
    let found: Slot | undefined
    for (const vary of resource.varies) {
      const slot = resource.slots.get(key.variant(vary))
      if (newer(slot?.entry, found?.entry)) found = slot
    }
    if (found !== undefined && found !== this.youngest) {
      this.unlink(found)
      this.link(found)
    }
    return found?.entry
  }

  save(key: Key, entry: Entry): void {
    const known = this.resources.get(key.url)
    const resource = known ?? new Resource(key.url, [entry.vary])
    const slot = new Slot(resource, key.variant(entry.vary), entry)
    const replaced = known?.slots.get(slot.variant)
    if (replaced !== undefined) this.drop(replaced)
    if (slot.size > this.maxSize) return
    if (resource.slots.size === 0) this.resources.set(key.url, resource)
    resource.varies = withVary(resource.varies, entry.vary)
    resource.slots.set(slot.variant, slot)
    this.link(slot)
    while (this.size > this.maxSize) this.drop(this.oldest as Slot)
  }

  remove(key: Key, entry: Entry): void {
    const slot = this.resources.get(key.url)?.slots.get(key.variant(entry.vary))
    if (slot?.entry === entry) this.drop(slot)
  }

  invalidate(url: string): void {
    for (const slot of this.resources.get(url)?.slots.values() ?? []) this.drop(slot)
  }

  flush(): Effect.Effect<void> {
    return Effect.void
  }

  private drop(slot: Slot): void {
    const { slots, url } = slot.resource
    this.unlink(slot)
    slots.delete(slot.variant)
    if (slots.size === 0) this.resources.delete(url)
  }

  private link(slot: Slot): void {
    slot.older = this.youngest
    if (this.youngest === undefined) this.oldest = slot
    else this.youngest.younger = slot
    this.youngest = slot
    this.size += slot.size
  }

  private unlink(slot: Slot): void {
    const { older, younger } = slot
    if (older === undefined) this.oldest = younger
    else older.younger = younger
    if (younger === undefined) this.youngest = older
    else younger.older = older
    slot.older = slot.younger = undefined
    this.size -= slot.size
  }
}
