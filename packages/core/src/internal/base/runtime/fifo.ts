/**
 * A first-in, first-out queue whose `shift` takes constant time, which an Array's does not once it is long. Most hold one
 * item at a time, which needs no array: it takes 56 bytes, where the ring buffer of denque takes 144.
 */
export class Fifo<A> {
  private count = 0
  private first: A | undefined = undefined
  /** The items behind the first, from `head` on. */
  private rest: Array<A | undefined> | undefined = undefined
  private head = 0

  get size(): number {
    return this.count
  }

  peek(): A | undefined {
    return this.first
  }

  /** The item that has this many before it. */
  at(index: number): A | undefined {
    return index === 0 ? this.first : this.rest?.[this.head + index - 1]
  }

  push(item: A): void {
    if (this.count++ === 0) this.first = item
    else if (this.rest === undefined) this.rest = [item]
    else this.rest.push(item)
  }

  pop(): A | undefined {
    if (this.count <= 1) return this.shift()
    this.count--
    return this.rest?.pop()
  }

  unshift(item: A): void {
    if (this.count++ > 0) {
      this.rest ??= []
      if (this.head > 0) this.rest[--this.head] = this.first
      else this.rest.unshift(this.first)
    }
    this.first = item
  }

  shift(): A | undefined {
    const { first } = this
    this.first = this.count > 1 ? this.shiftRest(this.rest as Array<A>) : undefined
    if (this.count > 0) this.count--
    return first
  }

  /** Empties the queue, and gives its items. */
  clear(): Array<A> {
    if (this.count <= 1) return this.count === 0 ? [] : [this.shift() as A]
    const items = [this.first].concat((this.rest as Array<A>).slice(this.head)) as Array<A>
    this.first = this.rest = undefined
    this.count = this.head = 0
    return items
  }

  private shiftRest(rest: Array<A | undefined>): A | undefined {
    const item = rest[this.head]
    rest[this.head++] = undefined
    if (this.head >= 32 && this.head * 2 >= rest.length) {
      this.rest = rest.slice(this.head)
      this.head = 0
    }
    return item
  }
}
