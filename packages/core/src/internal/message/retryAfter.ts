/** Reads Retry-After (RFC 9110 §10.2.3). */

// A field that a proxy has repeated arrives as a list, and some APIs send fractions.
const SECONDS = /^\d+(\.\d+)?(?=$|\s*,)/
// `Date.parse` finds a date in almost anything, so the three shapes of RFC 9110 §5.6.7 are matched first.
const DATE = /^[a-z]{3,9}, (\d\d?[ -][a-z]{3}[ -]\d\d(?:\d\d)? \d\d:\d\d:\d\d) (?:GMT|UTC|\+0000)(?=$|\s*,)/i
const ASCTIME = /^[a-z]{3} ([a-z]{3} [ \d]?\d \d\d:\d\d:\d\d \d{4})$/i

/**
 * The milliseconds from `now` that a server asks us to wait, at most `cap`. A date that has passed gives 0, and a value
 * that is absent or invalid gives undefined.
 */
export const parseRetryAfter = (value: string | undefined, now: number, cap: number): number | undefined => {
  const text = value?.trim() ?? ""
  const seconds = SECONDS.exec(text)?.[0]
  if (seconds !== undefined) return Math.min(Math.round(Number(seconds) * 1000), cap)
  const date = (DATE.exec(text) ?? ASCTIME.exec(text))?.[1]
  const time = date === undefined ? Number.NaN : Date.parse(`${date} GMT`)
  return Number.isNaN(time) ? undefined : Math.min(Math.max(time - now, 0), cap)
}
