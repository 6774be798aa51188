import * as zlib from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Zlib } from "@effect-gun/core/protocol"
import { Effect } from "effect"
import { seeded } from "../../../test/support/seeded.js"
import { acceptEncoding, ContentDecoder, formatsOf } from "../../core/src/internal/http/codings/decoder.js"
import { NodeZlib } from "../src/index.js"

const service = Effect.runSync(Effect.provide(Zlib.Zlib, NodeZlib.layer))
const { constants } = zlib

const SHORT = "a short text, a short text to compress"
const MEDIUM = JSON.stringify(Array.from({ length: 40 }, (_, id) => ({ id, name: `user ${id * id}` })))
const LONG = Buffer.from(seeded(1).bytes(300_000)).toString("hex")

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))
const flipped = (bytes, at) => bytes.map((byte, index) => (index === bytes.length + at ? byte ^ 1 : byte))
const turn = () => new Promise((resolve) => setImmediate(resolve))

const brotli = (text, options = {}) =>
  zlib.brotliCompressSync(text, { params: { [constants.BROTLI_PARAM_QUALITY]: 4 }, ...options })
const zstd = (text, options = {}) =>
  zlib.zstdCompressSync(text, { params: { [constants.ZSTD_c_checksumFlag]: 1 }, ...options })

const CODINGS = [
  { name: "gzip", coding: "gzip", compress: zlib.gzipSync, flush: constants.Z_SYNC_FLUSH, trailer: 8 },
  { name: "zlib", coding: "deflate", compress: zlib.deflateSync, flush: constants.Z_FULL_FLUSH, trailer: 4 },
  { name: "zlib called gzip", coding: "gzip", compress: zlib.deflateSync, flush: constants.Z_SYNC_FLUSH, trailer: 4 },
  { name: "bare deflate", coding: "deflate", compress: zlib.deflateRawSync, flush: constants.Z_SYNC_FLUSH, trailer: 0 },
  { name: "brotli", coding: "br", compress: brotli, flush: constants.BROTLI_OPERATION_FLUSH, trailer: 0 },
  ...(service.zstd ? [{ name: "zstd", coding: "zstd", compress: zstd, flush: constants.ZSTD_e_flush, trailer: 4 }] : [])
]

const open = (coding, onData = () => {}) => {
  const seen = { pieces: [], size: 0, consumed: 0, outcome: undefined }
  const decoder = new ContentDecoder(service, formatsOf(coding, service), {
    consumed: (size) => {
      seen.consumed += size
    },
    data: (bytes) => {
      seen.pieces.push(Buffer.from(bytes))
      seen.size += bytes.length
      onData(decoder)
    },
    end: () => {
      seen.outcome = "end"
    },
    fail: () => {
      seen.outcome = "fail"
    }
  })
  const result = async () => {
    while (seen.outcome === undefined) await turn()
    return [seen.outcome, Buffer.concat(seen.pieces).toString()]
  }
  return { decoder, seen, result }
}

const decode = (coding, body, ending = "framed", split = body.length) => {
  const { decoder, result } = open(coding)
  for (let at = 0; at < body.length; at += split) {
    const lent = Buffer.from(body.subarray(at, at + split))
    decoder.write(lent)
    lent.fill(0xaa)
  }
  if (ending === "cut") decoder.cut()
  else decoder.end(ending === "framed")
  return result()
}

/** The result is the same whether the body comes whole or in pieces. */
const gives = async (coding, body, ending, expected) => {
  for (const split of body.length < 2000 ? [body.length, 1, 3, 11] : [body.length, 999, 70_000]) {
    expect(await decode(coding, body, ending, split), `in pieces of ${split}`).toEqual(expected)
  }
}

describe.each(CODINGS)("$name", ({ coding, compress, flush, trailer }) => {
  const flushed = (text) => compress(text, { finishFlush: flush })

  it("is read however it is split and framed", async () => {
    for (const text of ["", SHORT, MEDIUM, LONG, "x".repeat(65_536), "x".repeat(131_072)]) {
      for (const ending of ["framed", "unframed"]) await gives(coding, compress(text), ending, ["end", text])
    }
    await gives(coding, Buffer.alloc(0), "unframed", ["end", ""])
  })

  it("drops what follows the stream", async () => {
    for (const extra of ["\n", "\r\n", "<!-- cached -->", [0], [0x1f, 0], [0x1f, 0x8c, 7], Buffer.alloc(100_000)]) {
      for (const ending of ["framed", "unframed"]) {
        await gives(coding, join(compress(SHORT), extra), ending, ["end", SHORT])
      }
    }
  })

  it("may end on a flush, or within its trailer, only in a framed body", async () => {
    for (const text of [SHORT, MEDIUM, LONG]) {
      const whole = compress(text)
      for (const body of [flushed(text), ...Array.from({ length: trailer }, (_, at) => whole.subarray(0, -at - 1))]) {
        await gives(coding, body, "framed", ["end", text])
        expect(await decode(coding, body, "unframed")).toEqual(["fail", text])
      }
    }
  })

  it("fails when cut anywhere else, having given only a true start", async () => {
    for (const text of [SHORT, MEDIUM]) {
      const whole = compress(text)
      for (let size = 1; size < whole.length - trailer; size++) {
        const [outcome, start] = await decode(coding, whole.subarray(0, size))
        expect([outcome, text.startsWith(start)], `cut at ${size}`).toEqual(["fail", true])
        expect(await decode(coding, whole.subarray(0, size), "cut")).toEqual(["end", start])
      }
    }
  })

  it.runIf(trailer > 0)("fails on any wrong byte of its trailer, after the text", async () => {
    for (let at = 1; at <= trailer; at++)
      await gives(coding, flipped(compress(MEDIUM), -at), "framed", ["fail", MEDIUM])
  })

  it("gives the blocks before a corrupt one", async () => {
    await gives(coding, join(flushed(MEDIUM), Buffer.alloc(20, 0xff)), "framed", ["fail", MEDIUM])
  })

  it("gives a small piece before write returns", () => {
    const { decoder, seen } = open(coding)
    decoder.write(flushed(MEDIUM))
    expect([seen.size, seen.consumed]).toEqual([MEDIUM.length, flushed(MEDIUM).length])
    decoder.destroy()
  })

  it("gives a bomb a slice in each turn, and nothing while paused", async () => {
    const { decoder, seen, result } = open(coding)
    decoder.write(compress(Buffer.alloc(4 << 20)))
    decoder.end(true)
    expect(seen.size).toBeLessThan(400_000)
    await turn()
    expect(seen.size).toBeLessThan(800_000)
    decoder.pause()
    const { size } = seen
    await turn()
    await turn()
    expect([seen.size, seen.consumed]).toEqual([size, 0])
    decoder.resume()
    expect((await result())[1]).toHaveLength(4 << 20)
  })

  it("gives all that arrived after a cut, at the reader's pace", async () => {
    const { decoder, seen, result } = open(coding, (it) => it.pause())
    decoder.write(flushed(LONG))
    decoder.cut()
    expect(seen.pieces).toHaveLength(1)
    while (seen.outcome === undefined) {
      decoder.resume()
      await turn()
    }
    expect(await result()).toEqual(["end", LONG])
  })

  it("leaves no trace in the next body when it is abandoned", async () => {
    const { decoder, seen } = open(coding, (it) => it.destroy())
    decoder.write(compress(LONG))
    decoder.end(true)
    await gives(coding, compress(SHORT), "framed", ["end", SHORT])
    expect([seen.pieces.length, seen.outcome]).toEqual([1, undefined])
  })

  it("stacks on every other coding", async () => {
    for (const outer of CODINGS) {
      const stacked = `${coding}, ${outer.coding}`
      await gives(stacked, outer.compress(compress(LONG)), "unframed", ["end", LONG])
      await gives(stacked, join(outer.compress(join(compress(SHORT), "\n")), "\n"), "framed", ["end", SHORT])
      await gives(stacked, outer.compress(flushed(SHORT), { finishFlush: outer.flush }), "framed", ["end", SHORT])
      expect((await decode(stacked, outer.compress(compress(MEDIUM).subarray(0, 60))))[0]).toBe("fail")
    }
  })
})

describe("gzip's wrapper", () => {
  const first = zlib.gzipSync("one ")
  const second = zlib.gzipSync(SHORT)

  it("may have many members, the last of them unfinished", async () => {
    await gives("gzip", join(first, zlib.gzipSync(""), second, "\n"), "unframed", ["end", `one ${SHORT}`])
    await gives("gzip", join(first, second.subarray(0, -8)), "framed", ["end", `one ${SHORT}`])
  })

  it("fails if a later member is cut", async () => {
    for (const size of [2, 9, 10, 11])
      await gives("gzip", join(first, second.subarray(0, size)), "framed", ["fail", "one "])
    await gives("gzip", join(first, [0x1f]), "unframed", ["fail", "one "])
  })

  it("fails if the start of a later member is damaged", async () => {
    for (const at of [0, 1, 2])
      await gives("gzip", join(first, flipped(second, at - second.length)), "framed", ["fail", "one "])
    await gives("gzip", join(first, [0x1f]), "framed", ["fail", "one "])
  })

  it("checks as much of a trailer as there is", () =>
    gives("gzip", flipped(second.subarray(0, -6), -1), "framed", ["fail", SHORT]))

  it("may have extra data, a name, a comment and a checksum in its header", async () => {
    const header = join([0x1f, 0x8b, 8, 0x1e, 0, 0, 0, 0, 0, 3, 3, 0, 1, 0, 2], "a.txt\0a comment\0")
    const crc = zlib.crc32(header)
    const body = join(header, [crc & 255, (crc >> 8) & 255], second.subarray(10))
    expect(zlib.gunzipSync(body).toString()).toBe(SHORT)
    await gives("gzip", body, "framed", ["end", SHORT])
    await gives("gzip", join(flipped(header, -2), body.subarray(header.length)), "framed", ["fail", ""])
  })

  it("is not fooled by a stored block that is cut after what looks like a flush", async () => {
    const stored = zlib.gzipSync(join([0, 0, 0xff, 0xff], "12345"), { level: 0 })
    expect((await decode("gzip", stored.subarray(0, -13)))[0]).toBe("fail")
  })

  it("takes a run of empty members in slices", async () => {
    const { decoder, seen, result } = open("gzip")
    decoder.write(join(...Array(5000).fill(zlib.gzipSync("")), first))
    decoder.end(true)
    expect(seen.outcome).toBeUndefined()
    expect(await result()).toEqual(["end", "one "])
  })
})

describe("zstd", () => {
  it("is asked for and decoded only where Node has it", () => {
    const has = "zstdDecompressSync" in zlib
    expect([acceptEncoding(service).includes("zstd"), formatsOf("zstd", service).length]).toEqual([has, has ? 1 : 0])
  })

  it.runIf(service.zstd)("may have many frames, and skippable ones", async () => {
    const skippable = join([0x53, 0x2a, 0x4d, 0x18, 3, 0, 0, 0], "abc")
    const body = join(skippable, zstd("one "), skippable, zlib.zstdCompressSync(SHORT))
    await gives("zstd", body, "unframed", ["end", `one ${SHORT}`])
    await gives("zstd", Buffer.from("plain text"), "framed", ["fail", ""])
  })
})
