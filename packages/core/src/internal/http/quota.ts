/** Reads what a response says of the server's rate limit. Whatever cannot be read is ignored. */

import { parseDate, parseRetryAfter } from "./dates.js"
import { type Fields, fieldValue } from "./fields.js"

/** One of the server's limits. */
export interface Quota {
  readonly remaining: number
  /** The milliseconds until it is renewed. */
  readonly reset: number
}

const NUMBER = /^\d+(\.\d+)?$/
/** As Go writes a duration, and so OpenAI: "20ms", "6m0s". */
const DURATION = /^(?:([\d.]+)d)?(?:([\d.]+)h)?(?:([\d.]+)m)?(?:([\d.]+)s)?(?:([\d.]+)ms)?$/
const UNITS = [86_400_000, 3_600_000, 60_000, 1000, 1]
const RFC_3339 = /^\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-]\d\d:\d\d)$/i

/** No API has a window of 31 years, so a number from here on is a date: in seconds, or from 1,000 times this in ms. */
const EPOCH_SECONDS = 1e9

/** A field that a proxy has repeated arrives as a list. */
const numberOf = (text: string | undefined): number => {
  const first = text?.split(",", 1)[0].trim() ?? ""
  return NUMBER.test(first) ? Number(first) : Number.NaN
}

/** `date` is cut to whole seconds, so our own clock is the better one for as long as the two agree. */
const serverTime = (fields: Fields, now: number): number => {
  const date = parseDate(fieldValue(fields, "date") ?? "", now)
  return date > now || date + 1000 <= now ? date : now
}

const resetOf = (fields: Fields, now: number, text = ""): number => {
  const number = numberOf(text)
  if (number < EPOCH_SECONDS) return number * 1000
  if (number >= EPOCH_SECONDS) return (number < EPOCH_SECONDS * 1000 ? number * 1000 : number) - serverTime(fields, now)
  const amounts = text === "" ? undefined : DURATION.exec(text)
  if (amounts) return UNITS.reduce((sum, unit, at) => sum + unit * Number(amounts[at + 1] ?? 0), 0)
  return (RFC_3339.test(text) ? Date.parse(text) : parseDate(text, now)) - serverTime(fields, now)
}

const QUOTED = /"(?:[^"\\]|\\.)*"/g
const COUNT = /(?:^|[;,])\s*(?:r|remaining)=(\d+)/
const SECONDS = /(?:^|[;,])\s*(?:t|reset)=(\d+)/

/** The IETF field is a list, as in `"day";r=0;t=30`. Its seventh draft has one limit: `remaining=0, reset=30`. */
const listedIn = (value: string): Array<Quota> => {
  const bare = value.replace(QUOTED, "")
  return (bare.includes("remaining=") ? [bare] : bare.split(",")).map((item) => ({
    remaining: Number(COUNT.exec(item)?.[1]),
    reset: Number(SECONDS.exec(item)?.[1]) * 1000
  }))
}

/** Such as `x-ratelimit-remaining-tokens`. The name of its reset has "reset" in place of "remaining". */
const REMAINING = /rate-?limit-(?:[a-z-]+-)?remaining/

/** The limit with the least remaining, and of several such the last to be renewed. `now` is the time of day. */
export const tightestQuota = (fields: Fields, now: () => number): Quota | undefined => {
  let tightest: Quota | undefined
  const consider = (quota: Quota): void => {
    if (!(quota.remaining >= 0 && quota.reset > 0)) return
    if (tightest === undefined || (quota.remaining - tightest.remaining || tightest.reset - quota.reset) < 0) {
      tightest = quota
    }
  }
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at]
    if (name === "ratelimit") listedIn(fields[at + 1]).forEach(consider)
    else if (name.length >= "ratelimit-remaining".length && REMAINING.test(name)) {
      const resetName = name.replace("remaining", "reset")
      const reset = fieldValue(fields, `${resetName}-after`) ?? fieldValue(fields, resetName)
      consider({ remaining: Math.floor(numberOf(fields[at + 1])), reset: resetOf(fields, now(), reset) })
    }
  }
  // A response from a cache on the way repeats the counts of an earlier time, and perhaps of another client.
  return tightest === undefined || numberOf(fieldValue(fields, "age")) > 0 ? undefined : tightest
}

/** The milliseconds that Retry-After asks for. OpenAI and Azure say the same more exactly in `retry-after-ms`. */
export const askedDelay = (fields: Fields, now: number): number | undefined => {
  const millis = numberOf(fieldValue(fields, "retry-after-ms"))
  if (millis >= 0) return millis
  return parseRetryAfter(fieldValue(fields, "retry-after"), now, Number.POSITIVE_INFINITY, fieldValue(fields, "date"))
}
