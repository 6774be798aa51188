/** Events that end at a marker, or must keep coming: the options `until` and `eventTimeout`. */
import * as Effect from "effect/Effect"
import type { Inbox } from "../../base/runtime/inbox.js"
import { ALL } from "../../base/runtime/inbox.js"
import type { Timers } from "../../base/runtime/timers.js"
import type { Event } from "./reader.js"
import type { SseSettings } from "./settings.js"

const TAIL_MILLIS = 250
const TAIL_BYTES = 64 * 1024

/**
 * The end of a body often comes just after its marker, and cancelling before then would close an HTTP/1.1 connection. So
 * a short tail is read and dropped, while the reader goes on its way.
 */
const leaveAfterTail = (body: Inbox<Uint8Array, unknown>, timers: Timers): void => {
  let size = 0
  const leave = (): void => {
    timer.clear()
    stopWatching()
    body.leave?.()
  }
  const read = (): void => {
    for (const piece of body.borrow?.() ?? body.take(ALL)) size += piece.length
    if (body.ending() !== undefined || size > TAIL_BYTES) leave()
  }
  const stopWatching = body.changed.watch(read)
  const timer = timers.timer(leave)
  timer.set(TAIL_MILLIS)
  read()
}

/**
 * The `events` of a `body`, up to their marker. The timer runs only while the reader waits, so a slow one never trips it.
 * The body is let go as soon as the outcome is known, since the Scope of a Stream that is pulled by hand may last long.
 */
export const answerOf = <E, E2>(
  events: Inbox<Event, E>,
  body: Inbox<Uint8Array, unknown>,
  { isEnd, eventTimeout }: SseSettings,
  timers: Timers,
  timedOut: () => E2
): Inbox<Event, E | E2> => {
  let isWhole = false
  let isLate = false
  const timer = timers.timer(() => {
    isLate = true
    events.changed.notify()
  })
  const leave = (): void => {
    timer.clear()
    if (!isWhole) body.leave?.()
  }
  return {
    changed: events.changed,
    timeout: events.timeout,
    take: () => {
      if (isWhole) return []
      const taken = events.take(ALL)
      if (taken.length === 0) {
        if (!timer.isSet && !isLate) timer.set(eventTimeout)
        return taken
      }
      timer.clear()
      isLate = false
      const end = isEnd === undefined ? -1 : taken.findIndex((event) => isEnd(event))
      if (end === -1) return taken
      isWhole = true
      leaveAfterTail(body, timers)
      return taken.slice(0, end)
    },
    ending: () => {
      const ending = isWhole ? Effect.void : events.ending()
      if (ending !== undefined || !isLate) return ending
      leave()
      return Effect.fail(timedOut())
    },
    leave
  }
}
