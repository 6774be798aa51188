/** Fills the `:name` segments of a path. Every check throws `Invalid`, and none quotes a value. */
import * as Redacted from "effect/Redacted"
import { Invalid } from "../base/errors.js"
import { textOf } from "./params.js"
import type { FindSecrets, Revealed } from "./secrets.js"
import { encodeTarget } from "./wireRequest.js"

/** What comes before a target's path, the path, and what comes after it. */
const PARTS = /^((?:[a-z][a-z0-9+.-]*:\/\/[^/?#]*)?)([^?#]*)(.*)$/is
const NAME = /^:\w+$/

export const pathOf = (target: string): string => PARTS.exec(target)?.[2] || "/"

const segmentOf = (given: unknown, name: string): string => {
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

/** With `hidden`, each Redacted value is added to it and left out of the result. */
export const fillPath = (target: string, params: unknown, hidden?: Revealed): string => {
  if (typeof params !== "object" || params === null || Symbol.iterator in params)
    throw new Invalid("the option params must be a record: for a query, use query")
  const values = params as Record<string, unknown>
  const [, before, path, after] = PARTS.exec(target) as RegExpExecArray
  const segments = path.split("/")
  if (segments.some((segment) => segment[0] === ":" && !NAME.test(segment)))
    throw new Invalid(
      "with params, a segment that starts with : must be a name, and no more: put the rest in its value"
    )
  for (const name in values) {
    if (values[name] !== undefined && !segments.includes(`:${name}`))
      throw new Invalid(`the path has no segment :${name} for params.${name}: for a query, use query`)
  }
  const filled = segments.map((segment) => {
    if (segment[0] !== ":") return segment
    const name = segment.slice(1)
    const given = values[name]
    if (hidden === undefined || !Redacted.isRedacted(given)) return segmentOf(given, name)
    hidden.push([name, textOf(given, `params.${name}`)])
    return "REDACTED"
  })
  return before + filled.join("/") + after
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
