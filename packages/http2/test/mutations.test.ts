import { deepStrictEqual, match, ok } from "node:assert"
import { transportLoss } from "@effect-gun/core/protocol"
import { expect, it } from "vitest"
import { mutate, split, TIME_LIMIT, tally } from "../../../test/support/mutate.js"
import { Code, Flag, Type, Violation } from "../src/internal/frames.js"
import { Decoder } from "../src/internal/hpack/decoder.js"
import { Encoder } from "../src/internal/hpack/encoder.js"
import { connect } from "./rig.js"
import * as Wire from "./wire.js"

const { END, data, frame, head, headers, join, u32 } = Wire
const slow = { timeout: TIME_LIMIT }

const LIST = [
  ":status",
  "200",
  "content-type",
  "text/html; charset=utf-8",
  "x-raw",
  "\xfe\xff",
  "x-long",
  "ab".repeat(99)
]
const encoder = new Encoder()
const [FIRST, INDEXED] = [LIST, LIST].map((list) => Buffer.from(encoder.encode(list)))

/** Each is to a GET on streams 1 and 3, and to a POST on stream 5 whose body waits for credit. */
const CONVERSATIONS = [
  [
    head(1, 103),
    frame(Type.HEADERS, Flag.PADDED | Flag.PRIORITY, 1, [2], u32(0), [7], FIRST.subarray(0, 9), [0, 0]),
    frame(Type.CONTINUATION, Flag.END_HEADERS, 1, FIRST.subarray(9)),
    headers(3, INDEXED),
    frame(Type.DATA, Flag.PADDED | Flag.END_STREAM, 1, [3], "one", [0, 0, 0]),
    data(3, "three"),
    headers(3, { "x-sum": "1" }, END),
    Wire.windowUpdate(5, 100),
    Wire.ok(5)
  ],
  [
    Wire.settings([1, 100], [3, 10], [4, 1000], [5, 20_000], [6, 5000], [8, 1]),
    Wire.promise(1, 2),
    Wire.ping(),
    frame(Type.PRIORITY, 0, 3, u32(1), [9]),
    frame(0xee, 0, 0, "unknown"),
    Wire.windowUpdate(0, 10),
    head(1, 200, { "content-length": "3" }),
    data(1, "one", END),
    Wire.goAway(5, Code.NO_ERROR, "bye"),
    Wire.ok(2),
    head(3, 304, {}, END),
    head(5, 413, {}, END),
    Wire.reset(5, Code.NO_ERROR)
  ]
]
const SAMPLES = CONVERSATIONS.map((frames) => join(...frames))

/** Damages frames but keeps their lengths true, which reaches further than damage to the stream of bytes. */
const mutateFrames = (random) => {
  const frames = [...random.pick(CONVERSATIONS)]
  for (let edits = random.int(1, 3); edits > 0; edits--) {
    const source = random.pick(random.chance(0.7) ? frames : CONVERSATIONS.flat())
    const [type, flags, id] = [source[3], source[4], source.readUInt32BE(5)]
    const payload = source.subarray(9, 9 + source.readUIntBE(0, 3))
    const edited = random.pick([
      () => source,
      () => frame(random.int(0, 10), flags, id, payload),
      () => frame(type, flags ^ (1 << random.int(0, 5)), id, payload),
      () => frame(type, flags, random.int(0, 7), payload),
      () => frame(type, flags, id, mutate(random, [payload]))
    ])()
    if (frames.includes(source) && random.chance(0.6)) frames[frames.indexOf(source)] = edited
    else frames.splice(random.int(0, frames.length), 0, edited)
  }
  return join(...frames)
}

const play = (pieces) => {
  const rig = connect({ maxHeadSize: 600 }, [4, 10])
  rig.open()
  rig.open()
  rig.open({ method: "POST", body: new Uint8Array(50), length: 50 })
  for (const piece of pieces) rig.send(piece)
  rig.session.lost(transportLoss(rig.origin, undefined))
  // Reading what the client wrote checks that it is whole frames.
  rig.frames()
  const endings = rig.recorders.map(({ events }) => events.slice(-2).join())
  for (const ending of endings) match(ending, /^(end|(Stream|Connection|Down)Error \w+( unprocessed)?),release$/)
  deepStrictEqual([rig.events.filter((event) => event.startsWith("closed")).length, rig.lingering.size], [1, 0])
  if (rig.loss._tag === "ConnectionError") return "ConnectionError"
  return ["StreamError", "DownError"].find((tag) => endings.some((ending) => ending.startsWith(tag))) ?? "complete"
}

it("each HTTP/2 sample is valid", () => {
  expect(SAMPLES.map((sample) => play([sample]))).toEqual(["complete", "complete"])
})

it.each([
  ["bytes", (random) => mutate(random, SAMPLES)],
  ["frames", mutateFrames]
])(
  "after damaged HTTP/2 %s, each exchange ends or has a typed error, and is released once",
  slow,
  async (_, damage) => {
    const outcomes = await tally((random) => play(split(random, damage(random))))
    expect(Object.keys(outcomes).sort()).toEqual(["ConnectionError", "DownError", "StreamError", "complete"])
  }
)

const BLOCKS = [
  FIRST,
  INDEXED,
  join([0x20, 0x3f, 0x45], Wire.block({ a: "1", b: "2", c: "3" }, true), [0xbe, 0x10, 1, 97, 0])
]

const primed = () => {
  const decoder = new Decoder(500)
  decoder.decode(FIRST)
  return decoder
}

it("each HPACK sample is valid", () => {
  expect(BLOCKS.map((block) => primed().decode(block).fields.length)).toEqual([4, 4, 5])
})

it(
  "a damaged header block gives a list within its limit or a COMPRESSION_ERROR, whatever lies around it",
  slow,
  async () => {
    const decode = (...input) => {
      try {
        const { fields, size } = primed().decode(...input)
        ok(fields.reduce((sum, { name, value }) => sum + name.length + value.length + 32, 0) <= Math.min(size, 500))
        return fields.map(({ name, value }) => [name, value])
      } catch (error) {
        if (error instanceof Violation && error.code === Code.COMPRESSION_ERROR) return error.message
        throw error
      }
    }
    const outcomes = await tally((random) => {
      const block = mutate(random, BLOCKS)
      const result = decode(block)
      deepStrictEqual(decode(join(random.bytes(3), block, random.bytes(9)), 3, 3 + block.length), result)
      return Array.isArray(result) ? "list" : "Violation"
    })
    expect(Object.keys(outcomes).sort()).toEqual(["Violation", "list"])
  }
)
