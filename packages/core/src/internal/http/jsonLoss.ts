/** Finds what `JSON.stringify` has turned into `{}`, `null` or an Effect's insides, without a word. */
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { tagOf } from "../base/realms.js"

/** An Option and a tagged error are Effects too, but their JSON is their data. */
const isComputation = (value: { toJSON(): unknown }): boolean =>
  Effect.isEffect(value) && /^(Effect|Exit)$/.test(String((value.toJSON() as { _id?: unknown } | undefined)?._id))

const inInstance = (value: object): string | undefined => {
  if (Redacted.isRedacted(value)) return lossIn(Redacted.value(value))
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? "an invalid Date" : undefined
  return isComputation(value as { toJSON(): unknown }) ? "an Effect" : undefined
}

const lossIn = (value: unknown): string | undefined => {
  if (typeof value === "number") return Number.isFinite(value) ? undefined : "a number that is not finite"
  if (typeof value !== "object" || value === null) return undefined
  if (typeof (value as { toJSON?: unknown }).toJSON === "function") return inInstance(value)
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length; at++) {
      const loss = lossIn(value[at])
      if (loss !== undefined) return loss
    }
    return undefined
  }
  if (ArrayBuffer.isView(value) && "length" in value) return undefined
  let isEmpty = true
  for (const key in value) {
    if (!hasOwn.call(value, key)) continue
    isEmpty = false
    const field = (value as Record<string, unknown>)[key]
    const loss = typeof field === "string" ? undefined : lossIn(field)
    if (loss !== undefined) return loss
  }
  // A built-in class, such as Promise, Map or Blob, has a tag and keeps what it holds out of its fields.
  const tag = isEmpty ? tagOf(value) : undefined
  return typeof tag === "string" && tag !== "Object" ? `a value of the class ${tag}` : undefined
}

// V8 makes this free inside `for…in`, and does not do so for `Object.hasOwn`.
const hasOwn = Object.prototype.hasOwnProperty

const TRACES = /\{\}|null|"_id":"E/

/** The kind of the first part of `value` that its JSON `text` has lost. A text with no trace of one costs no walk. */
export const jsonLoss = (value: unknown, text: string): string | undefined =>
  TRACES.test(text) ? lossIn(value) : undefined
