import { describe, expect, it } from "vitest"
import { Code, Violation } from "../src/internal/frames.js"
import { Decoder } from "../src/internal/hpack/decoder.js"
import { Encoder } from "../src/internal/hpack/encoder.js"
import { decodeHuffman, encodeHuffman, huffmanSize } from "../src/internal/hpack/huffman.js"
import { block, dice, join, seeds } from "./wire.js"

const hex = (text: string): Buffer => Buffer.from(text, "hex")
const unlimited = (): Decoder => new Decoder(Number.POSITIVE_INFINITY)
const flat = (decoder: Decoder, bytes: Uint8Array): Array<string> =>
  decoder.decode(bytes).fields.flatMap((field) => [field.name, field.value])

const huffman = (text: string): Buffer => {
  const out = Buffer.alloc(huffmanSize(text))
  expect(encodeHuffman(text, out, 0)).toBe(out.length)
  return out
}

describe("Huffman", () => {
  it.each([
    ["www.example.com", "f1e3c2e5f23a6ba0ab90f4ff"],
    ["no-cache", "a8eb10649cbf"],
    ["Mon, 21 Oct 2013 20:13:21 GMT", "d07abe941054d444a8200595040b8166e082a62d1bff"]
  ])("%s has the code that RFC 7541 Appendix C gives", (text, code) => {
    expect(huffman(text).toString("hex")).toBe(code)
    expect(decodeHuffman(hex(code), 0, code.length / 2)).toBe(text)
  })

  it("every byte survives a round trip at every bit offset", () => {
    for (let code = 0; code < 256; code++) {
      for (let before = 0; before < 8; before++) {
        const text = "a".repeat(before) + String.fromCharCode(code, code)
        expect(decodeHuffman(huffman(text), 0, huffmanSize(text))).toBe(text)
      }
    }
  })
})

describe("the decoder", () => {
  it("follows the three requests of RFC 7541 C.4 through one table", () => {
    const decoder = unlimited()
    decoder.decode(hex("828684418cf1e3c2e5f23a6ba0ab90f4ff"))
    decoder.decode(hex("828684be5886a8eb10649cbf"))
    expect(flat(decoder, hex("828785bf408825a849e95ba97d7f8925a849e95bb8e8b4bf")).join(" ")).toBe(
      ":method GET :scheme https :path /index.html :authority www.example.com custom-key custom-value"
    )
    expect(decoder.table.size).toBe(164)
  })

  it.each([
    ["§6.1 index 0", "80"],
    ["§2.3.3 an index beyond both tables", "be"],
    ["§2.3.3 a name index beyond both tables", "7e0161"],
    ["§5.1 an integer that is too long", "ffffffffffff01"],
    ["§5.1 an integer that is cut short", "ff80"],
    ["§5.2 a string that is cut short", "0005616161"],
    ["§5.2 a literal without its value", "000161"],
    ["§5.2 more than seven bits of padding", "04821fff"],
    ["§5.2 padding that is not all ones", "048118"],
    ["§5.2 EOS inside a string", "0484ffffffff"],
    ["§6.3 a table larger than the setting", "3fe21f"],
    ["§4.2 a size update after a field", "8220"]
  ])("%s is a COMPRESSION_ERROR", (_, bytes) => {
    expect(() => unlimited().decode(hex(bytes))).toThrow(expect.objectContaining({ code: Code.COMPRESSION_ERROR }))
  })

  it("§4.3 a smaller table evicts the oldest entries", () => {
    const decoder = unlimited()
    decoder.decode(block({ a: "1", b: "2" }, true))
    expect(flat(decoder, hex("3f03be"))).toEqual(["b", "2"])
    expect(() => decoder.decode(hex("bf"))).toThrow(Violation)
  })

  it("§4.4 an entry larger than the table empties it", () => {
    const decoder = unlimited()
    expect(decoder.decode(block({ a: "1", big: "x".repeat(4096) }, true)).fields).toHaveLength(2)
    expect(decoder.table.size).toBe(0)
  })

  it("§4.4 an entry can take its name from the one that it evicts", () => {
    const decoder = unlimited()
    expect(flat(decoder, join(hex("3f03"), block({ a: "1" }, true), hex("7e0132be"))).join("")).toBe("a1a2a2")
  })

  it("a list over the limit is measured but not kept, and its entries still reach the table", () => {
    const decoder = new Decoder(5000)
    const bomb = join(block({ a: "x".repeat(3000) }, true), Buffer.alloc(10_000, 0xbe), block({ b: "2" }, true))
    const list = decoder.decode(bomb)
    expect([list.fields.length, list.size]).toEqual([1, 10_001 * 3033 + 34])
    expect(flat(decoder, hex("be"))).toEqual(["b", "2"])
  })

  it("mutated blocks give a list or a Violation", () => {
    const valid = Buffer.from(new Encoder().encode([":status", "200", "server", "example", "x-long", "é".repeat(200)]))
    let refused = 0
    for (const seed of seeds(2000)) {
      const random = dice(seed)
      const bytes = Buffer.from(valid.subarray(0, 1 + random(valid.length)))
      bytes[random(Math.min(bytes.length, 24))] = random(256)
      try {
        unlimited().decode(bytes)
      } catch (error) {
        expect(error).toBeInstanceOf(Violation)
        refused++
      }
    }
    expect(refused).toBeGreaterThan(0)
  })
})

describe("the encoder", () => {
  it("sends a repeated field as one byte", () => {
    const encoder = new Encoder()
    const fields = [":authority", "example.test", "x-client", "effect-gun"]
    encoder.encode(fields)
    expect([...encoder.encode(fields)]).toEqual([0xbf, 0xbe])
  })

  it.each(["authorization", "proxy-authorization", "cookie", "x-api-key"])("§7.1.3 %s is never indexed", (name) => {
    const encoder = new Encoder()
    const first = Buffer.from(encoder.encode([name, "hunter2"]))
    expect(first[0] & 0xf0).toBe(0x10)
    expect(Buffer.from(encoder.encode([name, "hunter2"]))).toEqual(first)
    expect(encoder.table.size).toBe(0)
  })

  it("§4.2 announces the smallest size and the last, once", () => {
    const encoder = new Encoder()
    encoder.setLimit(0)
    encoder.setLimit(100)
    expect(Buffer.from(encoder.encode([":method", "GET"])).toString("hex")).toBe("203f4582")
    expect([...encoder.encode([":method", "GET"])]).toEqual([0x82])
  })

  it("§4.2 keeps to 4,096 bytes when the peer offers more", () => {
    const encoder = new Encoder()
    encoder.setLimit(2 ** 32 - 1)
    expect([...encoder.encode([":method", "GET"])]).toEqual([0x82])
  })

  it("random lists and table sizes survive a round trip, with both tables in step", () => {
    const names = [":path", ":method", "accept", "cookie", "x-a", "x-b", "content-length", "n".repeat(150)]
    for (const seed of seeds(60)) {
      const random = dice(seed)
      const text = (length: number, alphabet: number): string =>
        String.fromCharCode(...Array.from({ length }, () => (97 + random(alphabet)) % 256))
      const value = (): string =>
        [() => "", () => "GET", () => text(1, 20), () => text(random(300), 26), () => text(random(900), 256)][
          random(5)
        ]()
      const encoder = new Encoder()
      const decoder = unlimited()
      for (let count = 0; count < 40; count++) {
        while (random(8) === 0) encoder.setLimit([0, 40, 300, 4096, 65_536][random(5)])
        const fields = seeds(random(20)).flatMap(() => [random(4) ? names[random(names.length)] : text(2, 26), value()])
        expect(flat(decoder, encoder.encode(fields)), `seed ${seed}`).toEqual(fields)
        expect(decoder.table.size, `seed ${seed}`).toBe(encoder.table.size)
      }
    }
  })
})
