/** A first-in, first-out queue whose `shift` takes constant time, which an Array's does not once it is long. */
export class Fifo<A> {
  private items: Array<A | undefined> = []
  private head = 0

  get size(): number {
    return this.items.length - this.head
  }

  peek(): A | undefined {
    return this.head < this.items.length ? this.items[this.head] : undefined
  }

  push(item: A): void {
    this.items.push(item)
  }

  /** Takes the newest item back. */
  pop(): A | undefined {
    return this.size > 0 ? this.items.pop() : undefined
  }

  unshift(item: A): void {
    if (this.head > 0) this.items[--this.head] = item
    else this.items.unshift(item)
  }

  shift(): A | undefined {
    if (this.head === this.items.length) return undefined
    const item = this.items[this.head]
    this.items[this.head++] = undefined
    if (this.head >= 32 && this.head * 2 >= this.items.length) {
      this.items = this.items.slice(this.head)
      this.head = 0
    }
    return item
  }

  /** Empties the queue, and gives its items. */
  clear(): Array<A> {
    const items = this.items.slice(this.head) as Array<A>
    this.items = []
    this.head = 0
    return items
  }
}
