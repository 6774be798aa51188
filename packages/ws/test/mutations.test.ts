import { deepStrictEqual, ok } from "node:assert"
import { describe, expect, it } from "vitest"
import { lend, mutate, split, TIME_LIMIT, tally } from "../../../test/support/mutate.js"
import { compressor } from "../../node/src/internal/compressor.js"
import { decompressor } from "../../node/src/internal/decompressor.js"
import { Deflater } from "../src/internal/frames/deflate.js"
import { FrameReader } from "../src/internal/frames/frameReader.js"
import { Inflater } from "../src/internal/frames/inflate.js"
import { Violation } from "../src/internal/frames/wire.js"
import { bytes, close, fragments, frame, hex, join, noise, prose } from "./wire.js"

const LIMITS = { maxMessageSize: 400, maxFragments: 8 }
const DIRECTION = { windowBits: 10, takeover: true }
const TEXT = bytes("h\u00e9llo \u20ac \u{1f600}")

const PLAIN = [
  join(frame(0x81, TEXT), frame(0x89, "ping"), frame(0x82), frame(0x8a), close(1000, TEXT)),
  join(
    frame(0x01, TEXT.subarray(0, 2)),
    frame(0x89),
    frame(0x80, TEXT.subarray(2)),
    fragments(0x02, noise(24), 3),
    close(4000)
  ),
  join(frame(0x82, noise(130)), hex("81 7f 0000000000000002 6869"), frame(0x88))
]

const deflater = new Deflater({ compressor }, DIRECTION, { level: 6, threshold: 0 })
const packed = (message) => deflater.deflate(bytes(message))
const COMPRESSED = [
  join(frame(0xc1, packed(prose(300))), frame(0x81, TEXT), fragments(0x41, packed(prose(390)), 20), close(1000)),
  // The examples of RFC 7692 §7.2.3: a stored block, a final block, and two blocks in one message.
  join(
    hex("c10b 000500faff48656c6c6f00"),
    hex("c108 f348cdc9c9070000"),
    hex("c10d f24805000000ffffcac9c90700"),
    close(1001)
  )
]

const decode = (pieces, compress) => {
  const items = []
  const listener = {
    accepts: () => items.at(-1)?._tag !== "Close",
    onMessage: (message) => {
      ok(Buffer.byteLength(message) <= LIMITS.maxMessageSize)
      items.push(message)
    },
    onControl: (control) => items.push(control)
  }
  const decoder = new FrameReader(listener, LIMITS, compress ? new Inflater({ decompressor }, DIRECTION) : undefined)
  try {
    lend(pieces, (read) => decoder.decode(read))
    return { items, outcome: listener.accepts() ? "unfinished" : "closed" }
  } catch (error) {
    if (!(error instanceof Violation)) throw error
    return { items, outcome: error.code }
  }
}

describe.each([
  ["plain", PLAIN, false],
  ["compressed", COMPRESSED, true]
])("%s WebSocket frames", (_, samples, compress) => {
  it("are valid as they are", () => {
    for (const sample of samples) expect(decode([sample], compress).outcome).toBe("closed")
  })

  it("give messages or a Violation when damaged, and the same however they are split", {
    timeout: TIME_LIMIT
  }, async () => {
    const outcomes = await tally((random) => {
      const damaged = mutate(random, samples)
      const whole = decode([damaged], compress)
      deepStrictEqual(decode(split(random, damaged), compress), whole)
      return whole.outcome
    })
    expect(Object.keys(outcomes).sort()).toEqual(["1002", "1007", "1009", "closed", "unfinished"])
  })
})
