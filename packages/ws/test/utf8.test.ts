import { isUtf8 } from "node:buffer"
import { expect, it } from "vitest"
import { decodeStrictly, scanUtf8 } from "../src/internal/frames/utf8.js"
import { bytes, hex, join, prose, seeded } from "./wire.js"

it("agrees with Node on seeded runs of boundary bytes, at every alignment", () => {
  const edges = hex("00 41 7f 80 8f 90 9f a0 bd bf c0 c1 c2 df e0 e1 ec ed ee ef f0 f1 f3 f4 f5 ff")
  const next = seeded(7)
  let valid = 0
  for (let round = 0; round < 30_000; round++) {
    const run = bytes(Array.from({ length: 1 + next(4) }, () => edges[next(edges.length)]))
    const start = next(4)
    const data = join(hex("ff".repeat(start)), bytes("a".repeat(next(90))), run, bytes("a".repeat(next(9))))
    const expected = isUtf8(data.subarray(start))
    if (expected) valid++
    expect(scanUtf8(data, start, data.length) === data.length).toBe(expected)
    expect(decodeStrictly(data, start, data.length) !== undefined).toBe(expected)
  }
  expect(valid).toBeGreaterThan(500)
})

it("stops before a character that is cut short", () => {
  const data = bytes(`${prose(70)}😀`)
  expect([71, 72, 73, 74].map((end) => scanUtf8(data, 0, end))).toEqual([70, 70, 70, 74])
})
