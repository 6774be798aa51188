/** The pointers are in the item itself, so joining a list allocates nothing, and an item is in at most one list. */
export interface Linked<A> {
  older: A | undefined
  newer: A | undefined
}

/** A list in which any item is added or removed in constant time. */
export class LinkedList<A extends Linked<A>> {
  size = 0
  oldest: A | undefined = undefined
  newest: A | undefined = undefined

  add(item: A): void {
    this.insert(item, this.newest)
  }

  /** Puts an item just after `older`, or first if that is undefined. */
  insert(item: A, older: A | undefined): void {
    const newer = older === undefined ? this.oldest : older.newer
    this.join(older, item)
    this.join(item, newer)
    this.size++
  }

  /** Says whether the item was in the list. */
  remove(item: A): boolean {
    if (item.older === undefined && this.oldest !== item) return false
    this.join(item.older, item.newer)
    item.older = item.newer = undefined
    this.size--
    return true
  }

  private join(older: A | undefined, newer: A | undefined): void {
    if (older === undefined) this.oldest = newer
    else older.newer = newer
    if (newer === undefined) this.newest = older
    else newer.older = older
  }
}
