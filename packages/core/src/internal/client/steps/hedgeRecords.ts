/** When a request is late enough for a second copy, and how many requests may have one. */
import QuickLRU from "quick-lru"
import type { Timers } from "../../base/runtime/timers.js"
import { RetryBudget } from "../request/budget.js"

const SAMPLES = 200
/** The percentile is worked out anew after this many answers, and is unknown before. */
const BATCH = 20
/** Once the samples are full it is not worked out more often than this. */
const SORT_MILLIS = 20
const PERCENTILE = 0.95
/** A shorter delay is most often this process's own, and a second copy would only cost it a connection. */
const SOONEST_MILLIS = 10
/** A tenth of the requests, and three in ten seconds for a client that makes few. */
const ALLOWANCE = { ratio: 0.1, minPerSecond: 0.3 }
/** How many origins a pool keeps figures for. */
const MAX_ORIGINS = 256

/** The recent answers of one origin. */
export class HedgeRecord {
  lateAfter = Number.POSITIVE_INFINITY
  readonly allowance: RetryBudget
  private readonly samples = new Float32Array(SAMPLES)
  private count = 0
  private sortedAt = 0

  constructor(timers: Timers) {
    this.allowance = new RetryBudget(ALLOWANCE, timers)
  }

  add(startedAt: number, now: number): void {
    this.samples[this.count++ % SAMPLES] = now - startedAt
    if (this.count % BATCH !== 0 || (this.count > SAMPLES && now - this.sortedAt < SORT_MILLIS)) return
    this.sortedAt = now
    const sorted = this.samples.slice(0, this.count).sort()
    // A request that takes exactly as long as the others is not late, and a timer counts whole milliseconds.
    this.lateAfter = Math.max(Math.floor(sorted[Math.ceil(sorted.length * PERCENTILE) - 1]) + 1, SOONEST_MILLIS)
  }
}

export class HedgeRecords {
  private readonly records = new QuickLRU<string, HedgeRecord>({ maxSize: MAX_ORIGINS })

  constructor(private readonly timers: Timers) {}

  of(origin: string): HedgeRecord {
    let record = this.records.get(origin)
    if (record === undefined) {
      record = new HedgeRecord(this.timers)
      this.records.set(origin, record)
    }
    return record
  }
}
