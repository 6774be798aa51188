/** The static and dynamic tables, in one index space (RFC 7541 §2.3). */

/** The largest dynamic table in either direction. It is the protocol's default, so no setting announces it. */
export const MAX_TABLE_SIZE = 4096

const ENTRY_OVERHEAD = 32
const SLOTS = MAX_TABLE_SIZE / ENTRY_OVERHEAD

/** The size of a field, in a table (RFC 7541 §4.1) and in a header list (RFC 9113 §6.5.2). */
export const fieldSize = (name: string, value: string): number => name.length + value.length + ENTRY_OVERHEAD

export class Field {
  readonly size: number
  /** Set by whoever finds the field valid, so that a table entry is checked once however often it is used. */
  checked = false

  constructor(
    readonly name: string,
    readonly value: string
  ) {
    this.size = fieldSize(name, value)
  }
}

// RFC 7541 Appendix A. Each name is followed by the values that it has entries for, or has one empty entry.
const STATIC_NAMES: ReadonlyArray<readonly [name: string, ...values: Array<string>]> = [
  [":authority"],
  [":method", "GET", "POST"],
  [":path", "/", "/index.html"],
  [":scheme", "http", "https"],
  [":status", "200", "204", "206", "304", "400", "404", "500"],
  ["accept-charset"],
  ["accept-encoding", "gzip, deflate"],
  ...`accept-language accept-ranges accept access-control-allow-origin age allow authorization cache-control
    content-disposition content-encoding content-language content-length content-location content-range content-type
    cookie date etag expect expires from host if-match if-modified-since if-none-match if-range if-unmodified-since
    last-modified link location max-forwards proxy-authenticate proxy-authorization range referer refresh retry-after
    server set-cookie strict-transport-security transfer-encoding user-agent vary via www-authenticate`
    .split(/\s+/)
    .map((name) => [name] as const)
]

const STATIC: ReadonlyArray<Field> = STATIC_NAMES.flatMap(([name, ...values]) =>
  (values.length > 0 ? values : [""]).map((value) => new Field(name, value))
)

const FIRST_WITH_NAME = new Map(STATIC_NAMES.map(([name]) => [name, STATIC.findIndex((field) => field.name === name)]))

export class Table {
  size = 0
  capacity = MAX_TABLE_SIZE
  /** A ring, with room for as many entries as can ever fit. */
  private readonly slots: Array<Field | undefined> = []
  private next = 0
  private count = 0

  get(index: number): Field | undefined {
    if (index <= STATIC.length) return index > 0 ? STATIC[index - 1] : undefined
    const age = index - STATIC.length
    return age <= this.count ? this.slots[this.slotOf(age)] : undefined
  }

  /** The index of this field, or else the negated index of one with its name, or else 0. */
  find(name: string, value: string): number {
    let named = 0
    const first = FIRST_WITH_NAME.get(name)
    if (first !== undefined) {
      named = -(first + 1)
      for (let at = first; at < STATIC.length && STATIC[at].name === name; at++) {
        if (STATIC[at].value === value) return at + 1
      }
    }
    for (let age = 1; age <= this.count; age++) {
      const field = this.slots[this.slotOf(age)] as Field
      if (field.name !== name) continue
      if (field.value === value) return STATIC.length + age
      named ||= -(STATIC.length + age)
    }
    return named
  }

  /** The index of a field with this name, or else 0. It tells nothing of any value. */
  findName(name: string): number {
    const first = FIRST_WITH_NAME.get(name)
    if (first !== undefined) return first + 1
    for (let age = 1; age <= this.count; age++) {
      if (this.slots[this.slotOf(age)]?.name === name) return STATIC.length + age
    }
    return 0
  }

  /** A field larger than the table empties it, and is not added (RFC 7541 §4.4). */
  add(field: Field): void {
    this.evictTo(this.capacity - field.size)
    if (field.size > this.capacity) return
    this.slots[this.next] = field
    this.next = (this.next + 1) % SLOTS
    this.count++
    this.size += field.size
  }

  resize(capacity: number): void {
    this.capacity = capacity
    this.evictTo(capacity)
  }

  /** The newest entry has age 1. */
  private slotOf(age: number): number {
    return (this.next + SLOTS - age) % SLOTS
  }

  private evictTo(size: number): void {
    while (this.count > 0 && this.size > size) {
      const oldest = this.slotOf(this.count--)
      this.size -= (this.slots[oldest] as Field).size
      this.slots[oldest] = undefined
    }
  }
}
