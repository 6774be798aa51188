/** Divides an attempt's time into phases that add up to the whole. */

import type { Timings } from "../../../Exchange.js"
import { millisText } from "../../client/steps/decisions.js"
import type { Timeline } from "../../transport/call/watcher.js"

export type LiveTimings = { -readonly [Phase in keyof Timings]: Timings[Phase] }

/** The timings of a request that has just been written. Of a timeline, only the part that it waited for counts. */
export const timingsUpTo = (sentAt: number, startedAt: number, timeline: Timeline | undefined): LiveTimings => {
  const timings: LiveTimings = {
    queue: sentAt - startedAt,
    dns: 0,
    connect: 0,
    tls: 0,
    send: 0,
    wait: 0,
    receive: undefined,
    total: undefined,
    reused: timeline === undefined
  }
  if (timeline === undefined) return timings
  let from = Math.max(startedAt, timeline.startedAt)
  for (const [phase, endedAt] of timeline.phases) {
    if (endedAt <= from) continue
    timings[phase] += endedAt - from
    from = endedAt
  }
  timings.queue = Math.max(timings.queue - timings.dns - timings.connect - timings.tls, 0)
  return timings
}

const PHASES = ["queue", "dns", "connect", "tls", "send", "wait", "receive"] as const

/** The phases that took any time. */
export const phasesText = (timings: Timings): string =>
  PHASES.filter((phase) => (timings[phase] ?? 0) >= 0.05)
    .map((phase) => `${phase} ${millisText(timings[phase] ?? 0)}`)
    .join(", ")
