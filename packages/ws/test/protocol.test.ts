/** What a server may and may not send. Each script is played in one read and in reads of 1 and 7 bytes. */
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import type { Message, UpgradeOptions } from "../src/WebSocket.js"
import { readAll, rig } from "./rig.js"
import {
  bytes,
  close,
  closePayload,
  fragments,
  frame,
  header,
  hex,
  join,
  noise,
  prose,
  type Sent,
  same,
  seeded,
  sent
} from "./wire.js"

const play = (wire: Uint8Array, size: number, options?: UpgradeOptions) =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig(options)
    stream.feed(wire, size)
    const replies = stream.frames()
    stream.receiveEnd()
    return { ...(yield* readAll(socket.messages)), replies, closed: yield* Effect.either(socket.closed) }
  })

const readSizes = (wire: Uint8Array): Array<number> => [wire.length, 1, 7]

const accepts = (name: string, script: Array<Uint8Array>, messages: Array<Message>, replies: Array<Sent> = []) =>
  it.scoped(name, () =>
    Effect.gen(function* () {
      const wire = join(...script, close(1000))
      for (const size of readSizes(wire)) {
        const result = yield* play(wire, size)
        expect(result.error).toBeUndefined()
        expect(result.items).toEqual(messages)
        expect(result.replies).toEqual([...replies, sent(0x88, closePayload(1000))])
      }
    })
  )

/** The message before the fault is delivered, and nothing after the fault is acted on. */
const refuses = (name: string, script: Array<Uint8Array>, code: number, options?: UpgradeOptions, text = "") =>
  it.scoped(name, () =>
    Effect.gen(function* () {
      const fault = join(frame(0x81, "before"), ...script)
      for (const wire of [fault, join(fault, frame(0x89), frame(0x81, "after"))]) {
        for (const size of readSizes(wire)) {
          const result = yield* play(wire, size, options)
          expect(result.items).toEqual(["before"])
          expect(result.error).toMatchObject({
            _tag: "ConnectionError",
            reason: code === 1009 ? "Limit" : "Protocol",
            code
          })
          expect(result.error?.message).toContain(text)
          expect(result.replies).toEqual([sent(0x88, closePayload(code))])
        }
      }
    })
  )

describe("framing", () => {
  for (const size of [0, 1, 64, 65, 125, 126, 127, 128, 65535, 65536]) {
    accepts(`a text message of ${size} bytes arrives whole`, [frame(0x81, prose(size))], [prose(size)])
    accepts(`a binary message of ${size} bytes arrives whole`, [frame(0x82, noise(size))], [noise(size)])
  }
  accepts(
    "a length in a longer form than it needs is read",
    [hex("81 7e 0001 61  81 7f 0000000000000001 62")],
    ["a", "b"]
  )
  refuses("a masked frame is refused", [hex("81 81 00000000 61")], 1002)
  refuses("a length with its top bit set is refused", [hex("82 7f 8000000000000000")], 1002)
})

describe("pings", () => {
  for (const payload of [bytes(""), bytes("hello"), hex("00 ff fe fd"), noise(125)]) {
    accepts(`a ping of ${payload.length} bytes is answered in kind`, [frame(0x89, payload)], [], [sent(0x8a, payload)])
  }
  const names = Array.from({ length: 10 }, (_, index) => `ping ${index}`)
  accepts(
    "each of a run of pings is answered, in order",
    names.map((name) => frame(0x89, name)),
    [],
    names.map((name) => sent(0x8a, name))
  )
  accepts("a pong that nobody asked for is ignored", [frame(0x8a, "x"), frame(0x81, "a")], ["a"])
  for (const first of [0x88, 0x89, 0x8a]) {
    refuses(`control opcode ${first & 15} with 126 bytes is refused`, [header(first, 126)], 1002)
    refuses(`control opcode ${first & 15} cannot be fragmented`, [frame(first & 15, "ab")], 1002)
  }
})

describe("reserved bits and opcodes", () => {
  for (let bits = 1; bits <= 7; bits++) {
    refuses(`reserved bits ${bits} on a message are refused`, [frame(0x81 | (bits << 4), "a")], 1002)
    refuses(`reserved bits ${bits} on a ping are refused`, [frame(0x89 | (bits << 4))], 1002)
  }
  for (const opcode of [3, 4, 5, 6, 7, 11, 12, 13, 14, 15]) {
    refuses(`opcode ${opcode} is refused`, [frame(0x80 | opcode, "a")], 1002)
  }
})

describe("fragmentation", () => {
  accepts("text fragments are joined", [frame(0x01, "a"), frame(0x00, "b"), frame(0x80, "c")], ["abc"])
  accepts("binary fragments are joined", [fragments(0x02, noise(1000), 33)], [noise(1000)])
  accepts("fragments may be empty", [frame(0x01), frame(0x00, "a"), frame(0x00), frame(0x80)], ["a"])
  accepts("a message may have only empty fragments", [frame(0x02), frame(0x80)], [bytes("")])
  accepts(
    "a ping between fragments is answered",
    [frame(0x01, "a"), frame(0x89, "p"), frame(0x00, "b"), frame(0x8a), frame(0x80, "c"), frame(0x81, "d")],
    ["abc", "d"],
    [sent(0x8a, "p")]
  )
  accepts("a close between fragments drops the unfinished message", [frame(0x01, "a")], [])
  refuses("a final continuation cannot begin a message", [frame(0x80, "a")], 1002)
  refuses("a continuation cannot begin a message", [frame(0x00, "a")], 1002)
  refuses("a message cannot begin inside another", [frame(0x01, "a"), frame(0x81, "b")], 1002)
})

describe("UTF-8", () => {
  const valid = [
    "\u0000\u007f",
    "\u0080\u07ff",
    "\u0800\ud7ff\ue000\uffff",
    "\u{10000}\u{10ffff}",
    "\ufeffa",
    "a\ufffdb"
  ]
  for (const text of valid) {
    const name = Buffer.from(text).toString("hex")
    accepts(
      `${name} is text, in one frame or a byte to a frame`,
      [frame(0x81, text), fragments(1, bytes(text), 1)],
      [text, text]
    )
  }
  const invalid = [
    "80",
    "bf",
    "c0af",
    "c1bf",
    "c241",
    "e09f80",
    "eda080",
    "edbfbf",
    "e28241",
    "f08f8080",
    "f4908080",
    "f5",
    "f8888080",
    "fe",
    "ff"
  ]
  for (const digits of invalid) {
    const payload = join(bytes(prose(101)), hex(digits))
    refuses(`${digits} is refused`, [frame(0x81, payload)], 1007)
    refuses(`${digits} is refused before the next fragment`, [frame(0x01, payload)], 1007)
    refuses(`${digits} is refused before the frame ends`, [header(0x81, 500), payload], 1007)
  }
  for (const digits of ["c2", "e282", "f09f98"]) {
    refuses(`a message cannot end in ${digits}`, [frame(0x01, hex(digits)), frame(0x80)], 1007)
  }
})

describe("closing", () => {
  for (const code of [1000, 1001, 1002, 1003, 1007, 1008, 1009, 1010, 1011, 1012, 1013, 1014, 3000, 3999, 4000, 4999]) {
    it.scoped(`code ${code} is accepted, and is echoed`, () =>
      Effect.gen(function* () {
        const result = yield* play(close(code, `é${prose(121)}`), 1)
        expect(result.error?.code).toBe(code > 1001 ? code : undefined)
        expect(yield* result.closed).toEqual({ code, reason: `é${prose(121)}` })
        expect(result.replies).toEqual([sent(0x88, closePayload(code))])
      })
    )
  }
  for (const code of [0, 999, 1004, 1005, 1006, 1015, 1016, 1100, 2000, 2999, 5000, 65535]) {
    refuses(`code ${code} is refused`, [close(code)], 1002)
  }
  refuses("half a code is refused", [frame(0x88, "a")], 1002)
  refuses("a reason must be UTF-8", [close(1000, hex("eda080"))], 1007)
  accepts("nothing after a close frame is read", [close(1000), frame(0x81, "a"), frame(0x89), frame(0x83)], [])

  it.scoped("a close frame with no code is 1005, and is answered with none", () =>
    Effect.gen(function* () {
      const result = yield* play(frame(0x88), 2)
      expect(yield* result.closed).toEqual({ code: 1005, reason: "" })
      expect(result.replies).toEqual([sent(0x88)])
    })
  )
})

describe("sizes", () => {
  const MIB = 1024 * 1024
  for (const [size, fragment] of [
    [MIB, 64],
    [4 * MIB, 4096],
    [16 * MIB, MIB],
    [16 * MIB, 16 * MIB]
  ]) {
    it.scoped(`${size / MIB} MiB in frames of ${fragment} bytes arrives, and is sent back, unchanged`, () =>
      Effect.gen(function* () {
        for (const message of [prose(4096).repeat(size / 4096), noise(size)]) {
          const { socket, stream } = yield* rig()
          stream.feed(fragments(typeof message === "string" ? 1 : 2, bytes(message), fragment), 65521)
          expect(same(yield* socket.receive, message)).toBe(true)
          yield* socket.send(message)
          expect(same(stream.frames()[0].payload, bytes(message))).toBe(true)
        }
      })
    )
  }

  const limits = { maxMessageSize: 10, maxFragments: 5 }
  it.scoped("a message at both limits is accepted", () =>
    Effect.map(play(fragments(2, noise(10), 2), 1, limits), ({ items }) => expect(items).toEqual([noise(10)]))
  )
  refuses(
    "a message over the limit is refused at its header",
    [header(0x82, 11)],
    1009,
    limits,
    "ws.maxMessageSize (10"
  )
  refuses("fragments count together", [frame(0x01, "123456"), header(0x00, 5)], 1009, limits, "ws.maxMessageSize")
  refuses(
    "a run of empty fragments is refused",
    [frame(0x01), hex("0000".repeat(5))],
    1009,
    limits,
    "ws.maxFragments (5"
  )
  refuses("the default limit is 100 MiB", [header(0x82, 100 * MIB + 1)], 1009, {}, "104857600")
  refuses("a length beyond a safe integer is refused", [hex("82 7f 7fffffffffffffff")], 1009)

  it.scoped("a binary message owns the whole of its ArrayBuffer", () =>
    Effect.gen(function* () {
      const wire = join(
        frame(0x82, noise(3)),
        frame(0x82, noise(9000)),
        fragments(2, noise(9000), 100),
        frame(2, "a"),
        frame(0x80)
      )
      for (const size of [wire.length, 1000]) {
        const { items } = yield* play(wire, size)
        expect(items.map((item) => (item as Uint8Array).buffer.byteLength)).toEqual([3, 9000, 9000, 1])
      }
    })
  )
})

it.scoped("a mutated script ends in the same messages and outcome however it is split", () =>
  Effect.gen(function* () {
    const valid = join(
      frame(0x81, "héllo €"),
      frame(0x89, "p"),
      fragments(1, bytes("😀".repeat(9)), 5),
      frame(0x82, noise(130)),
      close(1000, "bye")
    )
    for (let seed = 0; seed < 400; seed++) {
      const next = seeded(seed)
      const wire = bytes(valid)
      for (let count = 1 + next(3); count > 0; count--) wire[next(wire.length)] ^= 1 << next(8)
      const [whole, split] = [yield* play(wire, wire.length), yield* play(wire, 1 + next(12))]
      expect([split.items, split.replies, split.error?.message]).toEqual([
        whole.items,
        whole.replies,
        whole.error?.message
      ])
    }
  })
)
