/** http2jp/http2-frame-test-case. Each file is one frame, with its decoded form or the error codes that it may give. */
import { describe, expect, it } from "vitest"
import { FrameReader } from "../../packages/http2/src/internal/frameReader.js"
import { Violation } from "../../packages/http2/src/internal/frames.js"
import { readCases } from "./data.js"

interface Case {
  readonly wire: string
  readonly error: ReadonlyArray<number> | null
  readonly frame: { readonly frame_payload: Record<string, unknown> } | null
}

const cases = readCases<Case>("http2-frames")
const valid = cases.filter(([, { error }]) => error === null)
const invalid = cases.filter(([, { error }]) => error !== null)

const text = (bytes: Uint8Array): string => Buffer.from(bytes).toString("latin1")

/** What the reader makes of the bytes, under the names that the data uses. */
const read = (wire: string, pieceSize: number) => {
  const frames: Array<object> = []
  const errors: Array<number> = []
  const payload: Record<string, unknown> = {}
  const note = (fields: object): void => void Object.assign(payload, fields)
  const reader = new FrameReader({
    onFrame: (type, flags, id, length) =>
      frames.push({ type, flags, length, stream_identifier: id, frame_payload: payload }),
    onDataStart: () => note({ data: "" }),
    onData: (bytes) => note({ data: payload.data + text(bytes) }),
    onDataEnd: () => {},
    onBlockStart: (_id, _endStream, promised) => note(promised === 0 ? {} : { promised_stream_id: promised }),
    onFragment: (bytes, start, end) => note({ header_block_fragment: text(bytes.subarray(start, end)) }),
    onPriority: (_id, dependency, exclusive, weight) => note({ stream_dependency: dependency, exclusive, weight }),
    onReset: (_id, code) => note({ error_code: code }),
    onSettings: (entries) =>
      note({ settings: entries.flatMap((_, at) => (at % 2 ? [] : [entries.slice(at, at + 2)])) }),
    onPing: (_ack, high, low) => {
      const bytes = Buffer.alloc(8)
      bytes.writeUInt32BE(low, bytes.writeUInt32BE(high))
      note({ opaque_data: text(bytes) })
    },
    onGoAway: (id, code, debug) => note({ last_stream_id: id, error_code: code, additional_debug_data: text(debug) }),
    onWindowUpdate: (_id, increment) => note({ window_size_increment: increment }),
    onStreamViolation: (_id, code) => errors.push(code)
  })
  const bytes = Buffer.from(wire, "hex")
  try {
    for (let at = 0; at < bytes.length; at += pieceSize) reader.push(bytes.subarray(at, at + pieceSize))
  } catch (error) {
    if (!(error instanceof Violation)) throw error
    errors.push(error.code)
  }
  return { frames, errors }
}

it("the data holds 12 valid frames and 22 invalid ones", () => {
  expect([valid.length, invalid.length]).toEqual([12, 22])
})

describe.each([
  ["whole", 1 << 20],
  ["byte by byte", 1]
])("read %s", (_, pieceSize) => {
  it.each(valid)("%s decodes", (_, { wire, frame }) => {
    // The reader skips padding. That it skips the right amount shows in the content that is left.
    const fields = Object.entries(frame?.frame_payload ?? {}).filter(
      ([name, value]) => value !== null && !name.startsWith("padding")
    )
    expect(read(wire, pieceSize)).toEqual({
      frames: [{ ...frame, frame_payload: Object.fromEntries(fields) }],
      errors: []
    })
  })

  it.each(invalid)("%s is refused", (_, { wire, error }) => {
    const { errors } = read(wire, pieceSize)
    expect(errors).toHaveLength(1)
    expect(error).toContain(errors[0])
  })
})
