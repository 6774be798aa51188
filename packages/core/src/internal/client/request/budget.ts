/** Bounds a pool's retries and hedges by its recent requests, so that they cannot multiply an outage. */
import * as Read from "../../base/options.js"
import type { Timers } from "../../base/runtime/timers.js"

const WINDOW_SECONDS = 10
/** The least burst that `ratio` allows, so that a client with few requests can use what it has saved. */
const MIN_BURST = 20

const amount = (fallback: number): Read.Reader<number> =>
  Read.withDefault(
    Read.matching<number>((value) => Number.isFinite(value) && (value as number) >= 0, "a number of at least 0"),
    fallback
  )

const readAmounts = Read.struct({ ratio: amount(0.2), minPerSecond: amount(10) })

type Amounts = ReturnType<typeof readAmounts>

export const readRetryBudget: Read.Reader<Amounts | undefined> = (value, name) =>
  value === undefined || value === false ? undefined : readAmounts(value === true ? undefined : value, name)

export class RetryBudget {
  /** The counts of each second in the window, by its number modulo the window's length. */
  private readonly requests = new Array<number>(WINDOW_SECONDS).fill(0)
  private readonly retries = new Array<number>(WINDOW_SECONDS).fill(0)
  private second = 0
  /** The retries that later requests, or time, have yet to make up for. */
  private debt = 0

  constructor(
    private readonly amounts: Amounts,
    private readonly timers: Timers
  ) {}

  /** Counts a request that is neither a retry nor a hedge. */
  deposit(): void {
    this.requests[this.slot()]++
    this.debt = Math.max(0, this.debt - this.amounts.ratio)
  }

  /** Charges for a retry or a hedge, or gives false if the budget is spent. */
  withdraw(): boolean {
    const slot = this.slot()
    const { ratio, minPerSecond } = this.amounts
    const reserve = minPerSecond * WINDOW_SECONDS
    if (sum(this.retries) + 1 > ratio * sum(this.requests) + reserve) return false
    // The savings of a whole window would all be spent in the first moments of an outage, when they do most harm.
    const burst = Math.max(MIN_BURST, ratio * Math.max(...this.requests)) + reserve
    this.debt = Math.min(this.debt, burst)
    if (this.debt + 1 > burst) return false
    this.debt++
    this.retries[slot]++
    return true
  }

  /** Forgets the seconds that have left the window, and gives the place of this one. */
  private slot(): number {
    const now = Math.floor(this.timers.now() / 1000)
    for (let second = now; second > Math.max(this.second, now - WINDOW_SECONDS); second--) {
      this.requests[slotOf(second)] = this.retries[slotOf(second)] = 0
      this.debt = Math.max(0, this.debt - this.amounts.minPerSecond)
    }
    this.second = now
    return slotOf(now)
  }
}

const slotOf = (second: number): number => Math.abs(second % WINDOW_SECONDS)

const sum = (counts: ReadonlyArray<number>): number => counts.reduce((total, count) => total + count)
