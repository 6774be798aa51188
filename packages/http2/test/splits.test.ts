/** One rich conversation, cut at arbitrary places and damaged at random. */
import { transportLoss } from "@effect-gun/core/protocol"
import { expect, it } from "vitest"
import { Code, Flag, Type } from "../src/internal/frames.js"
import { Encoder } from "../src/internal/hpack/encoder.js"
import { connect } from "./rig.js"
import * as Wire from "./wire.js"

const { END, data, frame, head, headers, join, dice, seeds } = Wire

const encoder = new Encoder()
const packed = (): Buffer => Buffer.from(encoder.encode([":status", "200", "server", "example", "x-id", "abcdef"]))
const first = packed()

const CONVERSATION = join(
  Wire.settings([4, 100], [1, 200]),
  head(1, 103),
  Wire.promise(1, 2),
  frame(Type.HEADERS, Flag.PADDED | Flag.PRIORITY, 1, [3], Wire.u32(0), [7], first.subarray(0, 4), [0, 0, 0]),
  frame(Type.CONTINUATION, Flag.END_HEADERS, 1, first.subarray(4)),
  Wire.ping(),
  headers(3, packed()),
  frame(Type.DATA, Flag.PADDED, 1, [4], "hello ", [0, 0, 0, 0]),
  frame(0xee, 0, 0, "unknown"),
  Wire.windowUpdate(5, 10),
  data(3, "three"),
  frame(Type.DATA, Flag.PADDED | Flag.END_STREAM, 1, [2], "world", [0, 0]),
  Wire.reset(5, Code.REFUSED_STREAM),
  Wire.goAway(5, Code.NO_ERROR, "bye"),
  Wire.ok(2, "pushed"),
  headers(3, { "x-sum": "1" }, END)
)

const play = (bytes: Buffer, nextSize: () => number) => {
  const rig = connect()
  for (const _ of seeds(4)) rig.open()
  rig.clear()
  for (let at = 0, size = 0; at < bytes.length; at += size) {
    size = nextSize()
    rig.send(bytes.subarray(at, at + size))
  }
  rig.session.lost(transportLoss(rig.origin, undefined))
  const streams = rig.recorders.map(({ events, body, fields, trailers }) => ({ events, body, fields, trailers }))
  return { streams, lines: rig.lines(), loss: rig.loss?.message }
}

const whole = (bytes: Buffer) => play(bytes, () => bytes.length)

it("the conversation gives what it says", () => {
  const { streams, loss } = whole(CONVERSATION)
  expect(streams.map(({ body, events }) => `${body}: ${events.at(-2)}`)).toEqual([
    "hello world: end",
    "three: end",
    ": StreamError Refused unprocessed",
    ": DownError GoAway unprocessed",
    "pushed: end"
  ])
  expect(loss).toContain('"bye"')
})

it("the result does not depend on where the bytes are cut", () => {
  const expected = whole(CONVERSATION)
  expect(play(CONVERSATION, () => 1)).toEqual(expected)
  for (const seed of seeds(200)) {
    const random = dice(seed)
    const result = play(CONVERSATION, () => 1 + random(40))
    expect(result, `seed ${seed}`).toEqual(expected)
  }
})

it("whatever is damaged or cut off, nothing throws, and each exchange ends or fails and is released once", () => {
  const losses = new Set<string | undefined>()
  for (const seed of seeds(2000)) {
    const random = dice(seed)
    const bytes = Buffer.from(CONVERSATION.subarray(0, random(4) ? undefined : random(CONVERSATION.length)))
    for (let count = random(3); count >= 0; count--) bytes[random(bytes.length)] = random(random(2) ? 10 : 256)
    const { streams, loss } = play(bytes, () => 1 + random(100))
    losses.add(loss)
    for (const { events } of streams) {
      expect(events.slice(-2).join(), `seed ${seed}`).toMatch(/^(end|\w+Error .*),release$/)
    }
  }
  expect(losses.size).toBeGreaterThan(30)
})
