/** Decodes header blocks (RFC 7541 §6). Every block must pass through, wanted or not, to keep the table in step. */
import { Bytes } from "@effect-gun/core/protocol"
import { Code, Violation } from "../frames.js"
import { decodeHuffman } from "./huffman.js"
import { Field, MAX_TABLE_SIZE, Table } from "./table.js"

export interface HeaderList {
  /** Cut short when `size` is over the decoder's limit. */
  readonly fields: ReadonlyArray<Field>
  readonly size: number
}

const undecodable = (why: string): Violation => new Violation(Code.COMPRESSION_ERROR, `a header block ${why}`)

export class Decoder {
  readonly table = new Table()
  private at = 0
  private end = 0

  constructor(private readonly maxListSize: number) {}

  /** Throws a `Violation`, after which the decoder is of no use. */
  decode(bytes: Uint8Array, start = 0, end = bytes.length): HeaderList {
    this.at = start
    this.end = end
    const fields: Array<Field> = []
    let size = 0
    while (this.at < end) {
      const first = bytes[this.at]
      let field: Field
      if (first >= 0x80) field = this.lookUp(this.readInteger(bytes, 0x7f))
      else if (first >= 0x40) {
        field = this.readLiteral(bytes, 0x3f)
        this.table.add(field)
      } else if (first < 0x20) field = this.readLiteral(bytes, 0x0f)
      else {
        if (size > 0) throw undecodable("changes the table size after a field")
        this.resize(this.readInteger(bytes, 0x1f))
        continue
      }
      size += field.size
      if (size <= this.maxListSize) fields.push(field)
    }
    return { fields, size }
  }

  private resize(capacity: number): void {
    if (capacity > MAX_TABLE_SIZE) throw undecodable(`asks for a table of more than ${MAX_TABLE_SIZE} bytes`)
    this.table.resize(capacity)
  }

  private lookUp(index: number): Field {
    const field = this.table.get(index)
    if (field === undefined) throw undecodable(`refers to index ${index}, which is not in the table`)
    return field
  }

  private readLiteral(bytes: Uint8Array, mask: number): Field {
    const index = this.readInteger(bytes, mask)
    const name = index === 0 ? this.readString(bytes) : this.lookUp(index).name
    return new Field(name, this.readString(bytes))
  }

  private readByte(bytes: Uint8Array): number {
    if (this.at >= this.end) throw undecodable("ends inside a field")
    return bytes[this.at++]
  }

  private readInteger(bytes: Uint8Array, mask: number): number {
    let value = this.readByte(bytes) & mask
    if (value < mask) return value
    for (let shift = 0; shift <= 28; shift += 7) {
      const byte = this.readByte(bytes)
      value += (byte & 0x7f) * (1 << shift)
      if (byte < 0x80) return value
    }
    throw undecodable("holds an integer that is too long")
  }

  private readString(bytes: Uint8Array): string {
    const prefix = this.at
    const length = this.readInteger(bytes, 0x7f)
    const start = this.at
    if (length > this.end - start) throw undecodable("ends inside a field")
    this.at += length
    return bytes[prefix] >= 0x80 ? decodeHuffman(bytes, start, this.at) : Bytes.decodeLatin1(bytes, start, this.at)
  }
}
