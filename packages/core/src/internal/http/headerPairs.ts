/** A user's headers as a list that can be merged and filtered. The values are checked when the request is made. */
import type * as Redacted from "effect/Redacted"
import type { HeadersInput } from "../../Headers.js"
import { Invalid } from "../base/errors.js"
import { CHECKED, type Fields, toFields } from "./fields.js"

/** The names are in lower case. A value that is undefined sends nothing, and still replaces a default. */
export type Pairs = Array<readonly [string, string | number | Redacted.Redacted<string>]>

/** Throws `Invalid`. */
export const pairsOf = (headers: HeadersInput | undefined): Pairs => {
  if (headers === undefined) return []
  const misshapen = (): Invalid => new Invalid("headers must be a record or a list of pairs")
  if (typeof headers !== "object" || headers === null) throw misshapen()
  const pairs: Pairs = []
  for (const pair of Symbol.iterator in headers ? headers : Object.entries(headers)) {
    if (!Array.isArray(pair) || typeof pair[0] !== "string") throw misshapen()
    // Lowering the case of anything else could make a token of it.
    const name = /^[ -~]*$/.test(pair[0]) ? pair[0].toLowerCase() : pair[0]
    const values = Array.isArray(pair[1]) ? pair[1] : [pair[1]]
    for (const value of values.length === 0 ? [undefined] : values) pairs.push([name, value])
  }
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
