import { expect, it } from "vitest"
import { parseRetryAfter } from "../src/internal/http/dates.js"

const NOW = Date.UTC(1994, 10, 6, 8, 49, 7)

it.each([
  ["0", 0],
  [" 007 ", 7000],
  ["1.5", 1500],
  ["5, 5", 5000],
  ["9".repeat(400), 60_000],
  ["Sun, 06 Nov 1994 08:49:37 GMT", 30_000],
  ["Sunday, 06-Nov-94 08:49:37 GMT", 30_000],
  ["Sun Nov  6 08:49:37 1994", 30_000],
  ["Sat, 05 Nov 1994 08:49:37 GMT", 0],
  ["Mon, 07 Nov 1994 08:49:37 GMT", 60_000]
])("Retry-After: %.40s asks for %d ms", (value, millis) => {
  expect(parseRetryAfter(value, NOW, 60_000)).toBe(millis)
})

it.each([undefined, "", "-1", "1e3", "0x10", "5 s", "soon 2030", "Sun, 06 Xyz 1994 08:49:37 GMT"])(
  "Retry-After: %s is ignored",
  (value) => {
    expect(parseRetryAfter(value, NOW, 60_000)).toBeUndefined()
  }
)
