/**
 * The headers that say what a request asks for. A browser sends many that an app does not, and a recorder in
 * `middleware` misses the pool's own, so most count against an entry only if both sides have them.
 */
import { isHarmless } from "@effect-gun/core/mock"
import { isCredential, listOf, REDACTED } from "@effect-gun/core/protocol"
import { hasMark, withPlainMarks } from "./marks.js"
import { fits, type Ignores } from "./requestParts.js"

export type Asking = Map<string, string>

/** The same URL may redirect over http and answer over https. No header can have this name. */
const SCHEME = ":scheme"
/** These only choose among entries, since a proxy hides the one, and tools spell the other in many ways. */
const HINTS = [SCHEME, "content-type"]

/** Without one of these, a request asks for other bytes. */
const SELECTS = /^(range|last-event-id)$/
const NEGOTIATES = /^accept(-language)?$/
const GUARDS = /^if-(match|unmodified-since)$/

/** These describe the moment, the machine or the software that sends. */
const INCIDENTAL = new RegExp(
  [
    "^(host|origin|referer|dnt|via|keep-alive|baggage|upgrade.*)$|^(sec|proxy|x-forwarded|x-stainless|x-datadog)-",
    "(^|-)(date|time|timestamp|timeout|nonce|retry|attempt|ua|sdk|telemetry|digest|sha256)(-|$)",
    "trace|user-agent|idempoten|(request|correlation|invocation|span)-?id|api-client|client-(info|version)"
  ].join("|")
)

const counts = (name: string): boolean =>
  SELECTS.test(name) ||
  NEGOTIATES.test(name) ||
  GUARDS.test(name) ||
  !(isHarmless(name, false) || INCIDENTAL.test(name))

/** Of cookies, and of a credential that was replaced, only the presence counts. */
export const askingOf = (
  headers: Iterable<readonly [string, string]>,
  scheme: string | undefined,
  ignores: Ignores
): Asking => {
  const asking: Asking = new Map(scheme === undefined ? [] : [[SCHEME, scheme]])
  for (const [name, value] of headers) {
    if (name === "content-type") asking.set(name, value.split(";")[0].toLowerCase())
    if (!counts(name) || ignores(name) || (NEGOTIATES.test(name) && /^\*(\/\*)?$/.test(value))) continue
    const before = asking.has(name) ? `${asking.get(name)}, ` : ""
    asking.set(
      name,
      name === "cookie" || (isCredential(name) && hasMark(value)) ? REDACTED : before + withPlainMarks(value)
    )
  }
  return asking
}

const choicesOf = (list: string): Array<string> => listOf(list).map((choice) => choice.split(";")[0].trim())

const overlap = (one: string, other: string): boolean =>
  (one + other).includes("*") || choicesOf(one).some((choice) => choicesOf(other).includes(choice))

/**
 * The headers that rule an entry out, and how far the rest are from the request's. Another tool's file holds real
 * credentials, which a test need not have. In ours, a value is there because the user has said that it is no secret.
 */
export const compare = (
  recorded: Asking,
  asked: Asking,
  isOurs: boolean
): { conflicts: Array<string>; distance: number } => {
  const conflicts: Array<string> = []
  let distance = 0
  for (const name of new Set([...recorded.keys(), ...asked.keys()])) {
    const [pattern, text] = [recorded.get(name), asked.get(name)]
    if (pattern === undefined || text === undefined) {
      distance += 2
      if (SELECTS.test(name)) conflicts.push(name)
    } else if (!fits(pattern, text)) {
      distance += 1
      const isHint = HINTS.includes(name) || (!isOurs && isCredential(name))
      if (!isHint && !(NEGOTIATES.test(name) && overlap(pattern, text))) conflicts.push(name)
    }
  }
  return { conflicts, distance }
}
