import { expect, it } from "vitest"
import { split } from "../../../test/support/mutate.js"
import { seeded } from "../../../test/support/seeded.js"
import { SseReader } from "../src/internal/features/sse/reader.js"

const DATA = Array.from({ length: 30_000 }, (_, at) => (at % 3 === 0 ? "" : `\ufeff é😀 ${at}`))
const LINES = DATA.map((line) => `data: ${line}\n: note\n`).join("")

it.each([
  ["keeps the id and type that came first", `id:  7\nevent:  tick\n${LINES}`, " tick", " 7"],
  ["takes the id and type that came last", `id: 7\nevent: tick\n${LINES}id\nevent\n`, "message", ""]
])("an event that spans many reads has all its data, and %s", (_, wire, event, id) => {
  const reader = new SseReader({ lastEventId: "before", retry: undefined }, 1024 * 1024)
  const bytes = Buffer.from(`${wire}\ndata: next\n\n`)
  const pieces = [...split(seeded(1), bytes.subarray(0, 5000)), bytes.subarray(5000, -30), bytes.subarray(-30)]
  expect(pieces.flatMap((piece) => reader.feed(piece))).toEqual([
    { event, data: DATA.join("\n"), id },
    { event: "message", data: "next", id }
  ])
})
