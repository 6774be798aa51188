import { expect, it } from "vitest"
import { seeded } from "../../../test/support/seeded.js"
import { SseReader } from "../src/internal/features/sse/reader.js"

const LINES = [
  "",
  "",
  "",
  "data: é😀",
  "data",
  "data:id",
  "id: 1",
  "id:2",
  "id",
  "id: \0",
  "event: e",
  "event:",
  ": id"
]
const ODD = ["retry: 5", "retry: x", "other: 1", "\ufeffdata: b", "ï»¿data: c", `data: ${"€".repeat(30)}`]

const read = (bytes, cuts, limit) => {
  const state = { lastEventId: "0", retry: undefined }
  const reader = new SseReader(state, limit)
  const events = [...cuts, bytes.length].flatMap((end, at) => reader.feed(bytes.subarray(cuts[at - 1] ?? 0, end)))
  return { events, state, overflowed: reader.overflowed }
}

it("events that arrive whole are read as they are byte by byte", () => {
  for (let seed = 0; seed < 3000; seed++) {
    const random = seeded(seed)
    const line = () => random.pick(random.chance(0.9) ? LINES : ODD) + random.pick(["\n", "\n", "\n", "\r\n", "\r"])
    const bytes = Buffer.from(Array.from({ length: 25 }, line).join(""))
    if (random.chance(0.3)) bytes[random.int(0, bytes.length - 1)] = random.int(0x80, 0xff)
    const limit = random.pick([60, 100, 10_000])
    const expected = read(bytes, [...bytes.keys()], limit)
    expect(read(bytes, [], limit), `seed ${seed}`).toEqual(expected)
    expect(read(bytes, random.cuts(bytes.length), limit), `seed ${seed}`).toEqual(expected)
  }
})
