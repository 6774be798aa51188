/** Divides an attempt's time into phases that add up to the whole. */
import type * as Tracer from "effect/Tracer"
import type { Timings } from "../../../Exchange.js"

export type LiveTimings = { -readonly [Phase in keyof Timings]: Timings[Phase] }

/** How a connection was opened. */
export interface Opening {
  readonly startedAt: number
  /** Each phase with the time of its end, in order. Through proxies some come more than once. */
  readonly phases: Array<readonly [phase: "dns" | "connect" | "tls", endedAt: number]>
  readonly span: Tracer.AnySpan | undefined
}

/** The timings of a request that has just been written. Of an opening, only the part that it waited for counts. */
export const timingsUpTo = (sentAt: number, startedAt: number, opening: Opening | undefined): LiveTimings => {
  const timings: LiveTimings = {
    queue: sentAt - startedAt,
    dns: 0,
    connect: 0,
    tls: 0,
    send: 0,
    wait: 0,
    receive: undefined,
    total: undefined,
    reused: opening === undefined
  }
  if (opening === undefined) return timings
  let from = Math.max(startedAt, opening.startedAt)
  for (const [phase, endedAt] of opening.phases) {
    if (endedAt <= from) continue
    timings[phase] += endedAt - from
    from = endedAt
  }
  timings.queue = Math.max(timings.queue - timings.dns - timings.connect - timings.tls, 0)
  return timings
}

export const millisText = (millis: number): string => `${Math.round(millis * 10) / 10} ms`

const PHASES = ["queue", "dns", "connect", "tls", "send", "wait", "receive"] as const

/** The phases that took any time. */
export const phasesText = (timings: Timings): string =>
  PHASES.filter((phase) => (timings[phase] ?? 0) >= 0.05)
    .map((phase) => `${phase} ${millisText(timings[phase] ?? 0)}`)
    .join(", ")
