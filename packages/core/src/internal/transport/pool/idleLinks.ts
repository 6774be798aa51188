/** A place in the list. The pointers are in the link itself, because every request takes its link out and puts it back. */
export interface IdleEntry<L> {
  older: L | undefined
  newer: L | undefined
}

/** The idle links of a whole pool, in the order in which they fell idle. */
export class IdleLinks<L extends IdleEntry<L>> {
  size = 0
  oldest: L | undefined = undefined
  private newest: L | undefined = undefined

  add(link: L): void {
    link.older = this.newest
    if (this.newest === undefined) this.oldest = link
    else this.newest.newer = link
    this.newest = link
    this.size++
  }

  remove(link: L): void {
    const { older, newer } = link
    if (older === undefined && this.oldest !== link) return
    if (older === undefined) this.oldest = newer
    else older.newer = newer
    if (newer === undefined) this.newest = older
    else newer.older = older
    link.older = link.newer = undefined
    this.size--
  }
}
