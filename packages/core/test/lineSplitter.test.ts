import { expect, it } from "vitest"
import { LineSplitter } from "../src/internal/http/lineSplitter.js"

/** The outcome, which must be the same whole, byte by byte and with any two cuts. Each piece is wiped after its call. */
const linesOf = (wire, limit = 100) => {
  const bytes = Buffer.from(wire)
  const run = (cuts, together = false) => {
    const splitter = new LineSplitter(limit)
    const lines = [...cuts, bytes.length].flatMap((end, at) => {
      const piece = Uint8Array.from(bytes.subarray(cuts[at - 1] ?? 0, end))
      const found = splitter.feed(piece, together)
      piece.fill(0)
      return found
    })
    lines.push(...splitter.end())
    expect(splitter.lineNumber).toBe(lines.length + 1)
    return [...lines, ...(splitter.overflowed ? [splitter.lineNumber] : [])]
  }
  const whole = run([])
  expect(run([...bytes.keys()])).toEqual(whole)
  for (const first of bytes.keys()) {
    for (let second = first; second < bytes.length; second++) {
      for (const together of [false, true]) expect(run([first, second], together)).toEqual(whole)
    }
  }
  return whole
}

it.each([
  ["", []],
  ["\ufeff", []],
  ["\n", [""]],
  ["a\nb\n", ["a", "b"]],
  ["é😀\r\n\r\n\nlast", ["é😀", "", "", "last"]],
  ["\ufeff\r\n\ufeffa", ["", "\ufeffa"]],
  ["a\rb\r\r\nc\r", ["a\rb\r", "c\r"]]
])("%j has the lines %j", (wire, lines) => {
  expect(linesOf(wire)).toEqual(lines)
})

it.each([
  ["\ufeffabcd\r\néé\r\nabcd", ["abcd", "éé", "abcd"]],
  ["a\n\nééa\nb\n", ["a", "", 3]],
  ["abcde", [1]],
  ["a\nabcdefghijk\nb", ["a", 2]]
])("with a limit of 4 bytes, %j gives %j, where a number is the line that passed it", (wire, outcome) => {
  expect(linesOf(wire, 4)).toEqual(outcome)
})

it("a line that never ends passes the limit without its end", () => {
  const splitter = new LineSplitter(1000)
  splitter.feed(Buffer.alloc(600, "a"))
  expect(splitter.overflowed).toBe(false)
  splitter.feed(Buffer.alloc(600, "a"))
  expect(splitter.overflowed).toBe(true)
})

it("lines that are decoded together are still given up to the one that is not text", () => {
  const strict = new TextDecoder("utf-8", { fatal: true })
  const splitter = new LineSplitter(100, (bytes, start, end) => strict.decode(bytes.subarray(start, end)))
  const lines = splitter.feed(Buffer.from("a\nb\n\xff\nc\n", "latin1"), true)
  expect([lines, splitter.lineNumber]).toEqual([["a", "b"], 3])
  expect(splitter.fault).toBeInstanceOf(TypeError)
})
