/** Fills the `:name` segments of a path. Every check throws `Invalid`, and none quotes a value. */
import * as Redacted from "effect/Redacted"
import QuickLRU from "quick-lru"
import { Invalid } from "../base/errors.js"
import { textOf } from "./params.js"
import type { FindSecrets, Revealed } from "./secrets.js"
import { encodeTarget } from "./wireRequest.js"

/** What comes before a target's path, the path, and what comes after it. */
const PARTS = /^((?:[a-z][a-z0-9+.-]*:\/\/[^/?#]*)?)([^?#]*)(.*)$/is
const SEGMENT = /(?<=^|\/):([^/]*)/

export const pathOf = (target: string): string => PARTS.exec(target)?.[2] || "/"

const segmentOf = (given: unknown, name: string): string => {
  if (Number.isSafeInteger(given)) return String(given)
  if (given === undefined || given === null) throw new Invalid(`the option params has no value for :${name}`)
  const text = textOf(given, `params.${name}`)
  // No escape makes text of these: a server would take them for another path.
  if (text === "" || text === "." || text === "..")
    throw new Invalid(`the option params.${name} cannot be empty, "." or ".."`)
  try {
    return encodeURIComponent(text)
  } catch {
    throw new Invalid(`the option params.${name} holds half of a character`)
  }
}

/** The text between a target's names at the even places, and the names at the odd ones. */
const split = (target: string): Array<string> => {
  const [, before, path, after] = PARTS.exec(target) as RegExpExecArray
  const parts = path.split(SEGMENT)
  if (parts.some((part, at) => at % 2 === 1 && !/^\w+$/.test(part)))
    throw new Invalid(
      "with params, a segment that starts with : must be a name, and no more: put the rest in its value"
    )
  parts[0] = before + parts[0]
  parts[parts.length - 1] += after
  return parts
}

/** An app has few templates, and splitting one costs a tenth of a small request. */
const known = new QuickLRU<string, Array<string>>({ maxSize: 256 })

/** With `hidden`, each Redacted value is added to it and left out of the result. */
export const fillPath = (target: string, params: unknown, hidden?: Revealed): string => {
  if (typeof params !== "object" || params === null || Symbol.iterator in params)
    throw new Invalid("the option params must be a record: for a query, use query")
  const values = params as Record<string, unknown>
  let parts = known.get(target)
  if (parts === undefined) {
    parts = split(target)
    known.set(target, parts)
  }
  for (const name in values) {
    if (values[name] !== undefined && !parts.some((part, at) => at % 2 === 1 && part === name))
      throw new Invalid(`the path has no segment :${name} for params.${name}: for a query, use query`)
  }
  let filled = parts[0]
  for (let at = 1; at < parts.length; at += 2) {
    const name = parts[at]
    const isHidden = hidden !== undefined && Redacted.isRedacted(values[name])
    if (isHidden) hidden.push([name, textOf(values[name], `params.${name}`)])
    filled += (isHidden ? "REDACTED" : segmentOf(values[name], name)) + parts[at + 1]
  }
  return filled
}

const wirePath = (url: string): string => encodeTarget("GET", pathOf(url))

/** `others`, and the Redacted among `params`. `fill` gives the whole URL, as `fillPath` does. */
export const withSecretParams = (
  others: FindSecrets | undefined,
  params: object,
  fill: (hidden?: Revealed) => string
): FindSecrets | undefined => {
  if (!Object.values(params).some(Redacted.isRedacted)) return others
  const hidden: Revealed = []
  const path = { sent: wirePath(fill()), shown: wirePath(fill(hidden)) }
  return () => ({ values: [...(others?.().values ?? []), ...hidden], path })
}
