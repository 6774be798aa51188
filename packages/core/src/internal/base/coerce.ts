import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"

/**
 * The text that `fetch` sends for a value that is no string, or undefined if it has none. An Effect counts as having
 * none, since its text would show whatever it holds, and so does a Redacted, whose text is only a stand-in.
 */
export const coerceToText = (value: unknown): string | undefined => {
  if (Effect.isEffect(value) || Redacted.isRedacted(value)) return undefined
  try {
    return `${value}`
  } catch {
    return undefined
  }
}
