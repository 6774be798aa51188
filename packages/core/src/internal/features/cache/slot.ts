/**
 * An entry's place in memory. Most entries are never used again, and the collector pays for each object that stays, so
 * an entry is held as a string or two until it is first found.
 */
import { copy, decodeLatin1, encodeLatin1 } from "../../base/bytes.js"
import { Entry, SMALL_BODY } from "./entry.js"

/** About what the objects of an entry that has been found, and each string in it, take beside their contents. */
const ENTRY_OVERHEAD = 640
const STRING_OVERHEAD = 32

export class Slot {
  older: Slot | undefined = undefined
  newer: Slot | undefined = undefined
  readonly size: number
  readonly vary: ReadonlyArray<string>
  readonly isPublic: boolean
  readonly responseTime: number
  private readonly delay: number
  private readonly status: number
  private readonly protocol: Entry["protocol"]
  private readonly ageValue: number
  private held: Entry | string
  private body: Uint8Array | string

  constructor(
    readonly url: string,
    readonly variant: string,
    entry: Entry
  ) {
    const { fields, body } = entry
    this.vary = entry.vary
    this.isPublic = entry.isPublic
    this.responseTime = entry.responseTime
    this.delay = Math.trunc(entry.responseTime - entry.requestTime) | 0
    this.status = entry.status
    this.protocol = entry.protocol
    this.ageValue = entry.ageValue
    this.held = fields.join("\n")
    this.body = body.length <= SMALL_BODY ? decodeLatin1(body) : body
    const text = url.length + variant.length + this.held.length
    this.size = ENTRY_OVERHEAD + STRING_OVERHEAD * fields.length + text + body.length
  }

  /** Whether it was asked for while the other was on its way, and so is the later word of the two. */
  wasAskedAfter({ requestTime, responseTime }: Entry): boolean {
    const askedAt = this.responseTime - this.delay
    return requestTime + 1 < askedAt && askedAt <= responseTime
  }

  entry(shared: boolean): Entry {
    if (typeof this.held !== "string") return this.held
    const { status, protocol, responseTime } = this
    const fields = [...this.held.split("\n"), "age", String(this.ageValue / 1000)]
    const entry = new Entry({ status, protocol, fields, requestTime: responseTime - this.delay, responseTime }, shared)
    entry.body = this.body = typeof this.body === "string" ? copy(encodeLatin1(this.body)) : this.body
    this.held = entry
    return entry
  }
}
