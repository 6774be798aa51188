/** Reads the dates of a response (RFC 9110 §5.6.7). One that cannot be read is NaN, where `Date.parse` would guess. */

const MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"

const DAY_FIRST =
  /^(?:[a-z]{3,9},? +)?(\d\d?)[ -]+([a-z]{3})[ -]+(\d{4}|\d\d) +(\d\d?):(\d\d):(\d\d) *(?:GMT|UTC?|Z|[+-]00:?00)(?=$|\s*[,;])/i
const ASCTIME = /^[a-z]{3} ([a-z]{3}) +(\d\d?) (\d\d):(\d\d):(\d\d) (\d{4})$/i

/** The three forms of the RFC, in any case. Java's formatter leaves out the zero before a day. */
const WELL_FORMED =
  /^(?:[a-z]{3}, \d\d? [a-z]{3} \d{4}|[a-z]{6,9}, \d\d-[a-z]{3}-\d\d) \d\d:\d\d:\d\d GMT$|^[a-z]{3} [a-z]{3} [ \d]\d \S+ \d{4}$/i

const timeOf = ([day, monthName, yearText, ...clock]: ReadonlyArray<string>, now: number): number => {
  const month = MONTHS.indexOf(monthName.toLowerCase()) / 3
  const [hour, minute, second] = clock.map(Number)
  // Two digits mean the latest such year that is at most 50 years ahead.
  const latest = new Date(now).getUTCFullYear() + 50
  const year = yearText.length === 2 ? latest - ((latest - Number(yearText)) % 100) : Number(yearText)
  const midnight = Date.UTC(year, month, Number(day))
  const exists = new Date(midnight).getUTCMonth() === month && hour < 24 && minute < 60 && second <= 60
  return exists ? midnight + ((hour * 60 + minute) * 60 + second) * 1000 : Number.NaN
}

let lastText = ""
let lastTime = Number.NaN

/** Takes any common spelling of a time in GMT, and the first of a field that was repeated. */
export const parseDate = (text: string, now: number): number => {
  // The responses of one second all have the same date.
  if (text === lastText) return lastTime
  const asctime = ASCTIME.exec(text)
  const parts = asctime ? [2, 1, 6, 3, 4, 5].map((at) => asctime[at]) : DAY_FIRST.exec(text)?.slice(1)
  if (parts === undefined) return Number.NaN
  const time = timeOf(parts, now)
  if (parts[2].length === 4) [lastText, lastTime] = [text, time]
  return time
}

/** An Expires that is not well formed has passed (RFC 9111 §5.3), so no other spelling is taken. */
export const parseExpires = (text: string, now: number): number =>
  WELL_FORMED.test(text) ? parseDate(text, now) : Number.NaN

// A field that a proxy has repeated arrives as a list, and some APIs send fractions.
const SECONDS = /^\d+(\.\d+)?(?=$|\s*,)/

/**
 * The milliseconds that Retry-After asks us to wait (RFC 9110 §10.2.3), at most `cap`, or undefined if the value is absent
 * or invalid. A date is on the server's clock, so it is counted from the response's own `date`, and only without one from `now`.
 */
export const parseRetryAfter = (value: string | undefined, now: number, cap: number, date = ""): number | undefined => {
  const text = value?.trim() ?? ""
  const seconds = SECONDS.exec(text)?.[0]
  if (seconds !== undefined) return Math.min(Math.round(Number(seconds) * 1000), cap)
  const [time, sent] = [parseDate(text, now), parseDate(date, now)]
  return Number.isNaN(time) ? undefined : Math.min(Math.max(time - (Number.isNaN(sent) ? now : sent), 0), cap)
}
