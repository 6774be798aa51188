/** RFC 9113 §5.2 and §6.9. */
import { describe, expect, it } from "vitest"
import { Flag, MAX_INT31, Type } from "../src/internal/frames.js"
import { Setting } from "../src/internal/settings.js"
import { connect, type Rig, request, withGet } from "./rig.js"
import { data, dice, END, frame, head, join, ok, seeds, settings, windowUpdate } from "./wire.js"

const WINDOW = Setting.INITIAL_WINDOW_SIZE
const FULL = Buffer.alloc(16_384)

/** The DATA bytes written since the last look, by stream. */
const sentBytes = (rig: Rig): Record<number, number> => {
  const totals: Record<number, number> = {}
  for (const { type, id, payload } of rig.frames()) if (type === "DATA") totals[id] = (totals[id] ?? 0) + payload.length
  return totals
}

describe("sending", () => {
  it("§6.9.1 stops at the stream's window, and goes on when it opens", () => {
    const rig = connect({}, [WINDOW, 3])
    rig.open({ method: "POST", body: join("hello") })
    expect(rig.lines()).toEqual(["HEADERS 1", "DATA 1 3"])
    rig.send(windowUpdate(1, 10))
    expect(rig.lines()).toEqual(["DATA 1 2 END"])
  })

  it("§4.2 §6.9.1 stops at the connection's window, in frames of 2^14 bytes at most", () => {
    const rig = connect({}, [WINDOW, MAX_INT31])
    rig.upload().wire.write(Buffer.alloc(70_000))
    expect(rig.lines()).toEqual(["HEADERS 1", "DATA 1 16384", "DATA 1 16384", "DATA 1 16384", "DATA 1 16383"])
    rig.send(windowUpdate(0, 100_000))
    expect(sentBytes(rig)).toEqual({ 1: 70_000 - 65_535 })
  })

  it("§4.2 a lone upload uses the server's larger frame size, and never more", () => {
    const rig = connect({}, [WINDOW, MAX_INT31], [Setting.MAX_FRAME_SIZE, 40_000])
    rig.upload().wire.write(Buffer.alloc(50_000))
    expect(rig.lines()).toEqual(["HEADERS 1", "DATA 1 40000", "DATA 1 10000"])
  })

  it("§6.9.1 ends a stream whose window is shut", () => {
    const rig = connect({}, [WINDOW, 0])
    rig.upload().wire.end(undefined)
    expect(rig.lines()).toEqual(["HEADERS 1", "DATA 1 0 END"])
  })

  it("§6.9.2 tracks a window that a setting makes negative", () => {
    const rig = connect({}, [WINDOW, 10])
    rig.upload().wire.write(Buffer.alloc(100))
    rig.clear().send(settings([WINDOW, 4]), windowUpdate(1, 6))
    expect(rig.lines()).toEqual(["SETTINGS ACK"])
    rig.send(settings([WINDOW, 9]))
    expect(rig.lines()).toEqual(["SETTINGS ACK", "DATA 1 5"])
  })

  it("holds DATA, and nothing else, while the transport asks for a wait", () => {
    const rig = connect()
    rig.room = 0
    rig.upload().wire.write(join("hello"))
    rig.open()
    expect(rig.lines()).toEqual(["HEADERS 1", "HEADERS 3 END"])
    rig.drain()
    expect(rig.lines()).toEqual(["DATA 1 5"])
  })

  it("runs at most 512 KiB past the transport's request to wait", () => {
    const rig = connect({}, [WINDOW, MAX_INT31])
    rig.send(windowUpdate(0, 10_000_000))
    const { wire } = rig.upload()
    rig.room = 1
    wire.write(Buffer.alloc(5_000_000))
    rig.send(windowUpdate(0, 1))
    expect([sentBytes(rig), rig.session.accepts(request())]).toEqual([{ 1: 512 * 1024 }, true])
  })

  it("makes a writer wait until less than a small frame is left", () => {
    const rig = connect({}, [WINDOW, 0])
    const upload = rig.upload()
    expect([upload.wire.write(Buffer.alloc(1000)), upload.wire.write(Buffer.alloc(69_000))]).toEqual([true, false])
    rig.send(windowUpdate(0, 70_000), windowUpdate(1, 68_000))
    expect(upload.events).toEqual([])
    rig.send(windowUpdate(1, 1999))
    expect(upload.events).toEqual(["drain"])
  })

  it("hands the transport the caller's own memory", () => {
    const rig = connect()
    const { wire } = rig.upload()
    const piece = new Uint8Array(40_000)
    rig.clear()
    wire.write(piece)
    expect(rig.written.filter((bytes) => bytes.length > 9).map((bytes) => bytes.buffer === piece.buffer)).toEqual([
      true,
      true,
      true
    ])
  })

  it.each([[[16_384]], [[1000]], [[100, 30_000]]])("uploads share equally a window that opens by %j", (steps) => {
    const rig = connect({}, [WINDOW, MAX_INT31])
    rig.upload().wire.write(Buffer.alloc(65_535))
    for (const { wire } of [rig.upload(), rig.upload(), rig.upload()]) wire.write(Buffer.alloc(3_000_000))
    rig.clear()
    for (let turn = 0; turn < 120; turn++) rig.send(windowUpdate(0, steps[turn % steps.length]))
    const shares = Object.values(sentBytes(rig))
    expect(shares).toHaveLength(3)
    expect(Math.max(...shares) - Math.min(...shares)).toBeLessThanOrEqual(16_384)
  })

  it("an upload whose window is shut, or that was cancelled, holds up no other", () => {
    const rig = connect({}, [WINDOW, 0])
    const uploads = [rig.upload(), rig.upload(), rig.upload()]
    for (const { wire } of uploads) wire.write(join("hello"))
    rig.room = 0
    rig.send(settings(), windowUpdate(3, 5), windowUpdate(5, 5))
    uploads[1].wire.cancel()
    rig.clear().drain()
    expect(rig.lines()).toEqual(["DATA 5 5"])
  })

  it("random writes, updates and settings never overdraw a window, and every byte arrives in order", () => {
    const source = Buffer.from(seeds(400_000).map((at) => at % 251))
    for (const seed of seeds(40)) {
      const random = dice(seed)
      let initial = random(40_000)
      let shared = 65_535
      const rig = connect({}, [WINDOW, initial])
      const streams = seeds(4).map(() => ({ wire: rig.upload().wire, credit: 0, written: 0, read: 0, ended: false }))
      const grant = (index: number, increment: number): void => {
        if (index < 0) shared += increment
        else streams[index].credit += increment
        rig.send(windowUpdate(index < 0 ? 0 : index * 2 + 1, increment))
      }
      const audit = (): void => {
        for (const { type, id, flags, payload } of rig.frames()) {
          if (type !== "DATA") continue
          const stream = streams[(id - 1) / 2]
          const allowed = Math.max(0, Math.min(shared, initial + stream.credit - stream.read))
          expect(payload.length, `seed ${seed}`).toBeLessThanOrEqual(allowed)
          expect(payload.equals(source.subarray(stream.read, stream.read + payload.length)), `seed ${seed}`).toBe(true)
          shared -= payload.length
          stream.read += payload.length
          stream.ended = (flags & Flag.END_STREAM) !== 0
        }
      }
      for (let step = 0; step < 60; step++) {
        const stream = streams[random(4)]
        const action = random(8)
        if (action < 3) {
          const piece = source.subarray(stream.written, stream.written + 1 + random(random(2) ? 50 : 25_000))
          stream.written += piece.length
          stream.wire.write(piece)
        } else if (action < 6) grant(random(5) - 1, 1 + random(30_000))
        else if (action < 7) rig.drain(random(60_000))
        else {
          initial = random(40_000)
          rig.send(settings([WINDOW, initial]))
        }
        audit()
      }
      for (const { wire } of streams) wire.end(undefined)
      for (let index = -1; index < 4; index++) grant(index, 2_000_000)
      rig.drain()
      audit()
      for (const { written, read, ended } of streams) expect([read, ended], `seed ${seed}`).toEqual([written, true])
    }
  })
})

describe("receiving", () => {
  it("a stream's credit returns as its reader consumes, in batches", () => {
    const { rig, get } = withGet({ windowSize: 8000 })
    rig.send(head(1), data(1, "x".repeat(8000)))
    get.wire.consumed(1999)
    expect(rig.lines()).toEqual([])
    get.wire.consumed(6)
    expect(rig.lines()).toEqual(["WINDOW_UPDATE 1 2005"])
    rig.send(data(1, "x".repeat(30), END))
    expect(get.events).toEqual(["response 200", "end", "release"])
  })

  it("§6.1 padding counts against the window, and returns without the reader", () => {
    const { rig, get } = withGet({ windowSize: 100 })
    rig.send(head(1), frame(Type.DATA, Flag.PADDED, 1, [98], "x", Buffer.alloc(98)))
    expect(rig.lines()).toEqual(["WINDOW_UPDATE 1 99"])
    rig.send(frame(Type.DATA, Flag.PADDED, 1, [98], "x", Buffer.alloc(98)))
    expect(get.error?.message).toContain("window")
  })

  it("the connection's credit returns on receipt, so stalled readers block no sibling", () => {
    const rig = connect({ windowSize: FULL.length })
    const ids = seeds(64).map((index) => index * 2 + 1)
    for (const _ of ids) rig.open()
    const sibling = rig.open()
    rig.clear().send(...ids.flatMap((id) => [head(id), data(id, FULL)]), ok(129))
    expect([rig.lines(), sibling.body]).toEqual([[`WINDOW_UPDATE 0 ${64 * FULL.length}`], "ok"])
  })

  it("§6.9 DATA for a stream that is gone still counts for the connection", () => {
    const { rig, get } = withGet()
    get.wire.cancel()
    rig.clear().send(...seeds(64).map(() => data(1, FULL)))
    expect(rig.lines()).toEqual([`WINDOW_UPDATE 0 ${64 * FULL.length}`])
  })

  it("after a GOAWAY, credit returns only when the server must be waiting for it", () => {
    const { rig, get } = withGet({ windowSize: 128 * FULL.length })
    rig.session.shutdown()
    rig.clear().send(head(1), ...seeds(127).map(() => data(1, FULL)))
    get.wire.consumed(127 * FULL.length)
    expect(rig.lines()).toEqual([])
    rig.send(data(1, FULL))
    get.wire.consumed(FULL.length)
    expect(rig.lines()).toEqual([`WINDOW_UPDATE 1 ${128 * FULL.length}`])
  })

  it("by default a server can send 8 MiB before it hears from the reader", () => {
    const { rig, get } = withGet()
    rig.send(head(1), ...seeds(512).map(() => data(1, FULL)))
    expect([get.body.length, get.error]).toEqual([8 * 1024 * 1024, undefined])
    rig.send(data(1, "x"))
    expect(get.error?.reason).toBe("Malformed")
  })

  it("with random frames and reads, the server is never starved and never more than a window ahead", () => {
    for (const seed of seeds(100)) {
      const random = dice(seed)
      const size = 1 + random(3000)
      const { rig, get } = withGet({ windowSize: size })
      rig.send(head(1))
      let credit = size
      let consumed = 0
      for (let step = 0; step < 50; step++) {
        const unread = get.body.length - consumed
        if (random(2) && credit > 0) {
          const length = 1 + random(credit)
          const padding = random(Math.min(length, 256))
          credit -= length
          rig.send(frame(Type.DATA, Flag.PADDED, 1, [padding], Buffer.alloc(length - 1)))
        } else {
          const taken = random(2) ? unread : random(unread + 1)
          consumed += taken
          get.wire.consumed(taken)
        }
        for (const { id, payload } of rig.frames()) if (id === 1) credit += payload.readUInt32BE(0)
        expect(credit + get.body.length - consumed, `seed ${seed}`).toBeLessThanOrEqual(size)
        if (consumed === get.body.length) expect(credit, `seed ${seed}`).toBeGreaterThan(size / 2)
      }
      expect(get.error, `seed ${seed}`).toBeUndefined()
    }
  })
})
