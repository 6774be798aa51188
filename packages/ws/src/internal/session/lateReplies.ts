/**
 * The replies that one socket still owes, and for which no caller waits. Until such a reply has come, its id can serve
 * only the same message again: any other would be given an answer to a question that it did not ask.
 */
import type { Timers } from "@effect-gun/core/protocol"

/** A server may never reply. So a debt is kept for one or two generations, each bounded in time and in size. */
const GENERATION_MILLIS = 300_000
const GENERATION_WEIGHT = 4 * 1024 * 1024
const DEBT_WEIGHT = 128

interface Debt {
  /** Empty if no one text stands for all the messages. */
  readonly text: string
  count: number
}

export class LateReplies<Id> {
  private young = new Map<Id, Debt>()
  private old = new Map<Id, Debt>()
  private weight = 0
  private bornAt = 0

  constructor(private readonly timers: Timers) {}

  get isEmpty(): boolean {
    if (this.young.size + this.old.size > 0) this.age()
    return this.young.size + this.old.size === 0
  }

  /** A message with this id and text was written, and nobody waits for its reply. */
  add(id: Id, text: string): void {
    this.age()
    const earlier = this.debtOf(id) ?? { text, count: 0 }
    this.old.delete(id)
    this.young.set(id, { text: earlier.text === text ? text : "", count: earlier.count + 1 })
    this.weight += text.length + DEBT_WEIGHT
  }

  has(id: Id): boolean {
    return this.debtOf(id) !== undefined
  }

  onReply(id: Id): void {
    const debt = this.debtOf(id)
    if (debt === undefined || --debt.count > 0) return
    this.young.delete(id)
    this.old.delete(id)
  }

  /** Whether a reply with this id may yet come for some other message. */
  conflicts(id: Id, text: string): boolean {
    return !this.isEmpty && (this.debtOf(id)?.text ?? text) !== text
  }

  private debtOf(id: Id): Debt | undefined {
    return this.young.get(id) ?? this.old.get(id)
  }

  private age(): void {
    const now = this.timers.now()
    const age = now - this.bornAt
    if (age < GENERATION_MILLIS && this.weight < GENERATION_WEIGHT) return
    this.old = age < 2 * GENERATION_MILLIS ? this.young : new Map()
    this.young = new Map()
    this.weight = 0
    // Generations keep their rhythm however seldom they are looked at, so that none outlives its time.
    this.bornAt = age < GENERATION_MILLIS ? now : now - (age % GENERATION_MILLIS)
  }
}
