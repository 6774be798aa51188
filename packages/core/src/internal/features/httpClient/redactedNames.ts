import * as Redacted from "effect/Redacted"
import type * as Compat from "#effect"
import * as Http from "#effect/http"
import { isCredential } from "../../http/credentials.js"

type HeaderRecord = Record<string, string | Redacted.Redacted<string> | undefined>

/** The platform does not check that a value is a string, so it may be a list or anything else. */
const hidden = (value: unknown): HeaderRecord[string] => {
  if (Array.isArray(value)) return value.map(hidden) as never
  return (value === undefined || Redacted.isRedacted(value) ? value : Redacted.make(value)) as HeaderRecord[string]
}

const isHiddenAlready = (name: string | RegExp): boolean => typeof name === "string" && isCredential(name)

/**
 * A request's headers, with those that the platform's `currentRedactedNames` covers as `Redacted`. Its default names
 * are all treated as credentials anyway, so they cost no copy.
 */
export const withRedactedNames = (headers: HeaderRecord, fiber: Compat.Fiber<unknown, unknown>): HeaderRecord => {
  const names = Http.redactedNamesOf(fiber)
  if (names.every(isHiddenAlready)) return headers
  const isCovered = (name: string): boolean =>
    names.some((each) => (typeof each === "string" ? each.toLowerCase() === name : name.search(each) !== -1))
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]) => [name, isCovered(name) ? hidden(value) : value])
  )
}
