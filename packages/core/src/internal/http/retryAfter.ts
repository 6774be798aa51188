/** Reads Retry-After (RFC 9110 §10.2.3). */

// A field that a proxy has repeated arrives as a list, and some APIs send fractions.
const SECONDS = /^\d+(\.\d+)?(?=$|\s*,)/
// `Date.parse` finds a date in almost anything, so the three shapes of RFC 9110 §5.6.7 are matched first.
const DATE = /^[a-z]{3,9}, (\d\d?[ -][a-z]{3}[ -]\d\d(?:\d\d)? \d\d:\d\d:\d\d) (?:GMT|UTC|\+0000)(?=$|\s*,)/i
const ASCTIME = /^[a-z]{3} ([a-z]{3} [ \d]?\d \d\d:\d\d:\d\d \d{4})$/i

/** An HTTP date as milliseconds since the epoch, or undefined if it is absent or invalid. */
export const parseHttpDate = (value: string | undefined): number | undefined => {
  const text = value?.trim() ?? ""
  const date = (DATE.exec(text) ?? ASCTIME.exec(text))?.[1]
  const time = date === undefined ? Number.NaN : Date.parse(`${date} GMT`)
  return Number.isNaN(time) ? undefined : time
}

/**
 * The milliseconds that a server asks us to wait, at most `cap`, or undefined if the value is absent or invalid. A date
 * is on the server's clock, so it is counted from the response's own `date`, and only without one from `now`.
 */
export const parseRetryAfter = (
  value: string | undefined,
  now: number,
  cap: number,
  date?: string
): number | undefined => {
  const seconds = SECONDS.exec(value?.trim() ?? "")?.[0]
  if (seconds !== undefined) return Math.min(Math.round(Number(seconds) * 1000), cap)
  const time = parseHttpDate(value)
  return time === undefined ? undefined : Math.min(Math.max(time - (parseHttpDate(date) ?? now), 0), cap)
}
