/**
 * Queries, forms and JSON, as text. Every check throws `Invalid`, and none quotes a value. What was
 * Redacted is added to `revealed`.
 */
import * as Redacted from "effect/Redacted"
import { Invalid } from "../base/errors.js"
import { jsonLoss } from "./jsonLoss.js"
import type { Revealed } from "./secrets.js"

const reveal = (given: unknown, name: string): unknown => {
  try {
    return Redacted.isRedacted(given) ? Redacted.value(given) : given
  } catch {
    throw new Invalid(`the option ${name} is a Redacted that has been wiped`)
  }
}

export const textOf = (given: unknown, name: string): string => {
  const value = reveal(given, name)
  if (typeof value === "string") return value
  if (typeof value === "boolean" || typeof value === "bigint" || Number.isFinite(value)) return String(value)
  throw new Invalid(`the option ${name} must be a string, a finite number or a boolean`)
}

const isLeftOut = (value: unknown): boolean => value === undefined || value === null

const CHANGES_WHAT_MATCHES = /^(DELETE|PUT|PATCH)$/i

/** A record or a list of pairs as `a=1&a=2`, with `+` for a space. What is undefined or null is left out. */
export const encodeForm = (input: unknown, option: string, revealed: Revealed, method = ""): string => {
  const refuse = (): never => {
    throw new Invalid(`the option ${option} must be a record, a list of pairs or URLSearchParams`)
  }
  if (typeof input !== "object" || input === null) return refuse()
  const params = new URLSearchParams()
  for (const pair of Symbol.iterator in input ? (input as Iterable<unknown>) : Object.entries(input)) {
    if (!Array.isArray(pair) || typeof pair[0] !== "string") return refuse()
    const [name, values] = pair
    if (Array.isArray(values) && values.every(isLeftOut) && CHANGES_WHAT_MATCHES.test(method)) {
      throw new Invalid(`the option ${option}.${name} is an empty array, so the ${method} would go without that filter`)
    }
    for (const value of Array.isArray(values) ? values : [values]) {
      if (isLeftOut(value)) continue
      const text = textOf(value, `${option}.${name}`)
      params.append(name, text)
      if (Redacted.isRedacted(value)) revealed.push([name, text])
    }
  }
  return params.toString()
}

/** Every server reads `%20` in a query as a space, and only most read `+` so. */
export const encodeQuery = (input: unknown, revealed: Revealed, method?: string): string =>
  encodeForm(input, "query", revealed, method).replaceAll("+", "%20")

/** Adds to the query of a URL or path, and drops its fragment, which is never sent. */
export const withQuery = (target: string, query: string): string => {
  if (query === "") return target
  const [bare] = target.split("#", 1)
  if (!bare.includes("?")) return `${bare}?${query}`
  return bare.endsWith("&") || bare.indexOf("?") === bare.length - 1 ? bare + query : `${bare}&${query}`
}

const revealing = (revealed: Revealed) =>
  function (this: Record<string, unknown>, key: string, value: unknown): unknown {
    if (!Redacted.isRedacted(this[key])) return value
    const secret = Redacted.value(this[key]) as { toJSON?: unknown } | undefined
    revealed.push([key, typeof secret === "string" ? secret : ""])
    // `JSON.stringify` does not call the `toJSON` of what a replacer gives.
    return typeof secret?.toJSON === "function" ? secret.toJSON(key) : secret
  }

export const encodeJson = (value: unknown, revealed: Revealed): string => {
  let text: string | undefined
  let loss: string | undefined
  try {
    text = JSON.stringify(value)
    // That is what a Redacted turns into. Looking for it first spares other bodies the cost of a replacer.
    if (text?.includes('"<redacted')) text = JSON.stringify(value, revealing(revealed))
    loss = text && jsonLoss(value, text)
  } catch (cause) {
    const why = cause instanceof TypeError ? cause.message.split("\n", 1)[0] : "a toJSON or a getter threw"
    throw new Invalid(`the option json cannot be serialised (${why})`)
  }
  if (text === undefined) throw new Invalid(`the option json cannot be serialised (it is a ${typeof value})`)
  if (loss) throw new Invalid(`the option json cannot be serialised (it holds ${loss})`)
  return text
}
