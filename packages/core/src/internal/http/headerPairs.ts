/** A user's headers as a list that can be merged and filtered. The values are checked when the request is made. */
import type * as Redacted from "effect/Redacted"
import type { HeadersInput } from "../../Headers.js"
import { Invalid } from "../base/errors.js"
import { CHECKED, type Fields, toFields } from "./fields.js"

/** The names are in lower case. A value that is undefined sends nothing, and still replaces a default. */
export type Pairs = Array<readonly [string, string | number | Redacted.Redacted<string>]>

const addPairs = (pairs: Pairs, given: string, value: unknown): void => {
  const lower = given.toLowerCase()
  // Lowering the case of anything else could make a token of it.
  const name = lower === given || /^[ -~]*$/.test(given) ? lower : given
  if (!Array.isArray(value)) pairs.push([name, value as string])
  else for (const each of value.length === 0 ? [undefined] : value) pairs.push([name, each])
}

/** Throws `Invalid`. */
export const pairsOf = (headers: HeadersInput | undefined): Pairs => {
  if (headers === undefined) return []
  const misshapen = (): Invalid => new Invalid("headers must be a record or a list of pairs")
  if (typeof headers !== "object" || headers === null) throw misshapen()
  const pairs: Pairs = []
  if (Symbol.iterator in headers) {
    for (const pair of headers) {
      if (!Array.isArray(pair) || typeof pair[0] !== "string") throw misshapen()
      addPairs(pairs, pair[0], pair[1])
    }
  } else for (const name of Object.keys(headers)) addPairs(pairs, name, headers[name])
  return pairs
}

/** Checks pairs that are to be sent more than once, and spares them the check each time. Throws `Invalid`. */
export const checkPairs = (pairs: Pairs): Pairs =>
  pairs.map((pair) => {
    const fields: Fields = toFields([pair])
    // A Redacted may yet be wiped.
    return fields.length === 0 || fields.redacted ? pair : ([fields[0], fields[1], CHECKED] as unknown as Pairs[number])
  })

export const valueIn = (pairs: Pairs, name: string): Pairs[number][1] | undefined =>
  pairs.find((pair) => pair[0] === name)?.[1]

export const hasName = (pairs: Pairs, name: string): boolean =>
  pairs.length > 0 && pairs.some((pair) => pair[0] === name)

/** `own`, after the defaults whose names it does not have. */
export const overDefaults = (defaults: Pairs, own: Pairs): Pairs =>
  own.length === 0 ? defaults : defaults.length === 0 ? own : [...withoutNamesOf(defaults, own), ...own]

export const withoutNamesOf = (pairs: Pairs, other: Pairs): Pairs => pairs.filter(([name]) => !hasName(other, name))
