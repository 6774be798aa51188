/** Encodes header blocks (RFC 7541 §6). Each block must be sent, and in the order that they were encoded. */
import { type Fields, isCredential } from "@effect-gun/core/protocol"
import { encodeHuffman, huffmanSize } from "./huffman.js"
import { Field, fieldSize, MAX_TABLE_SIZE, Table } from "./table.js"

/** Fields whose values seldom repeat, and would only push useful entries out. */
const VOLATILE = new Set([":path", "content-length", "if-modified-since", "if-none-match", "range", "traceparent"])

const LONGEST_INTEGER = 6
const workspace = new Uint8Array(4096)

const writeInteger = (out: Uint8Array, at: number, pattern: number, mask: number, value: number): number => {
  out[at++] = pattern | Math.min(value, mask)
  if (value < mask) return at
  let rest = value - mask
  for (; rest >= 0x80; rest >>>= 7) out[at++] = rest | 0x80
  out[at++] = rest
  return at
}

const writeString = (out: Uint8Array, at: number, text: string): number => {
  const packed = huffmanSize(text)
  if (packed < text.length) return encodeHuffman(text, out, writeInteger(out, at, 0x80, 0x7f, packed))
  at = writeInteger(out, at, 0, 0x7f, text.length)
  for (let index = 0; index < text.length; index++) out[at++] = text.charCodeAt(index)
  return at
}

const writeLiteral = (out: Uint8Array, at: number, nameIndex: number, name: string, value: string): number =>
  writeString(out, nameIndex === 0 ? writeString(out, at, name) : at, value)

export class Encoder {
  readonly table = new Table()
  /** The least capacity since the last block, while a change waits to be announced. */
  private lowest: number | undefined = undefined

  /** Takes the peer's SETTINGS_HEADER_TABLE_SIZE. */
  setLimit(limit: number): void {
    const capacity = Math.min(limit, MAX_TABLE_SIZE)
    if (capacity === this.table.capacity) return
    this.lowest = Math.min(this.lowest ?? capacity, capacity)
    this.table.resize(capacity)
  }

  /** The block is lent until any encoder is next called. */
  encode(fields: Fields): Uint8Array {
    let longest = 2 * LONGEST_INTEGER
    for (let index = 0; index < fields.length; index++) longest += fields[index].length + LONGEST_INTEGER + 1
    const out = longest <= workspace.length ? workspace : new Uint8Array(longest)
    let at = 0
    if (this.lowest !== undefined) {
      // The peer must evict what a dip in the capacity evicted here (RFC 7541 §4.2).
      if (this.lowest < this.table.capacity) at = writeInteger(out, at, 0x20, 0x1f, this.lowest)
      at = writeInteger(out, at, 0x20, 0x1f, this.table.capacity)
      this.lowest = undefined
    }
    const { redacted } = fields
    for (let index = 0; index < fields.length; index += 2) {
      const name = fields[index]
      const value = fields[index + 1]
      at = redacted?.includes(name) ? this.writeSecret(out, at, name, value) : this.writeField(out, at, name, value)
    }
    return out.subarray(0, at)
  }

  /** The size of later blocks would tell whether a guess at an indexed secret was right (RFC 7541 §7.1). */
  private writeSecret(out: Uint8Array, at: number, name: string, value: string): number {
    const nameIndex = this.table.findName(name)
    return writeLiteral(out, writeInteger(out, at, 0x10, 0x0f, nameIndex), nameIndex, name, value)
  }

  private writeField(out: Uint8Array, at: number, name: string, value: string): number {
    const found = this.table.find(name, value)
    if (found > 0) return writeInteger(out, at, 0x80, 0x7f, found)
    if (isCredential(name) && name !== ":authority") return this.writeSecret(out, at, name, value)
    const nameIndex = Math.abs(found)
    if (VOLATILE.has(name) || fieldSize(name, value) > this.table.capacity / 2) {
      at = writeInteger(out, at, 0, 0x0f, nameIndex)
    } else {
      at = writeInteger(out, at, 0x40, 0x3f, nameIndex)
      this.table.add(new Field(name, value))
    }
    return writeLiteral(out, at, nameIndex, name, value)
  }
}
