/** http2jp/hpack-test-case. Each story is one compression context. */
import { describe, expect, it } from "vitest"
import { Decoder } from "../../packages/http2/src/internal/hpack/decoder.js"
import { Encoder } from "../../packages/http2/src/internal/hpack/encoder.js"
import { readCases } from "./data.js"

interface Block {
  readonly wire: string
  readonly headers: ReadonlyArray<Record<string, string>>
  readonly header_table_size?: number | null
}

const stories = readCases<{ readonly cases: ReadonlyArray<Block> }>("hpack")

const fieldsOf = (block: Block): Array<string> =>
  block.headers.flatMap((field) => Object.entries(field).flat()).map((text) => Buffer.from(text).toString("latin1"))

const decode = (decoder: Decoder, bytes: Uint8Array): Array<string> =>
  decoder.decode(bytes).fields.flatMap((field) => [field.name, field.value])

it("the data holds 84 stories and 872 header blocks", () => {
  expect([stories.length, stories.flatMap(([, story]) => story.cases).length]).toEqual([84, 872])
})

describe.each(stories)("%s", (_, { cases }) => {
  it("each block decodes to its fields, within the table size", () => {
    const decoder = new Decoder(Number.POSITIVE_INFINITY)
    for (const block of cases) {
      expect(decode(decoder, Buffer.from(block.wire, "hex"))).toEqual(fieldsOf(block))
      expect(decoder.table.capacity).toBeLessThanOrEqual(block.header_table_size ?? 4096)
    }
  })

  it("the same fields survive our encoder", () => {
    const encoder = new Encoder()
    const decoder = new Decoder(Number.POSITIVE_INFINITY)
    for (const block of cases) {
      if (typeof block.header_table_size === "number") encoder.setLimit(block.header_table_size)
      expect(decode(decoder, encoder.encode(fieldsOf(block)))).toEqual(fieldsOf(block))
    }
  })
})
