import * as Redacted from "effect/Redacted"
import * as Read from "../../base/options.js"

export const revealed = (value: unknown): unknown => (Redacted.isRedacted(value) ? Redacted.value(value) : value)

export const readSecret = Read.matching<string | Redacted.Redacted<string>>(
  (value) => typeof revealed(value) === "string",
  "a string or a Redacted string"
)
