/**
 * Undoes content codings as a stream, with back-pressure from the reader to the wire. Bytes are decoded in place, as
 * they arrive, and a large body in slices with a turn of the event loop between them.
 */
import type { Service } from "../../../Zlib.js"
import { ByteQueue } from "../../base/byteQueue.js"
import { copy, EMPTY } from "../../base/bytes.js"
import { listOf } from "../fields.js"
import { readBrotli } from "./brotli.js"
import { readDeflate, readGzip } from "./deflate.js"
import { CodedInput, type CodingReader, type Decoding } from "./input.js"
import { readZstd } from "./zstd.js"

/** The `accept-encoding` that names all that `zlib` can decode. */
export const acceptEncoding = (zlib: Service | undefined): string =>
  zlib?.zstd ? "gzip, deflate, br, zstd" : "gzip, deflate, br"

/** Each coding multiplies the work that a small response can cause. Real servers use one. */
export const MAX_CODINGS = 4

/** The work done between two turns of the event loop, in bytes decoded: about a millisecond's worth. */
const SLICE = 256 * 1024
/** What a step counts for besides its output, so that a run of empty blocks is sliced too. */
const STEP_COST = 256

const READERS = new Map<string, CodingReader>([
  ["gzip", readGzip],
  ["x-gzip", readGzip],
  ["deflate", readDeflate],
  ["br", readBrotli],
  ["zstd", readZstd]
])

/** The codings to undo, outermost first. None if `zlib` lacks any of them: such a body is handed over as it is. */
export const formatsOf = (contentEncoding: string, zlib?: Service): ReadonlyArray<CodingReader> => {
  const formats = listOf(contentEncoding)
    .filter((coding) => coding !== "identity" && coding !== "none")
    .map((coding) => (coding === "zstd" && !zlib?.zstd ? undefined : READERS.get(coding)))
  return formats.includes(undefined) ? [] : (formats as Array<CodingReader>).reverse()
}

export interface DecoderOutput {
  /** Input has been used up. */
  consumed(size: number): void
  /** The bytes are lent for the length of the call. */
  data(bytes: Uint8Array): void
  end(): void
  /** Comes after the bytes that were decoded before the fault. */
  fail(cause: unknown): void
}

/** An empty body is empty in any coding, and bytes after the compressed data are dropped, as browsers drop them. */
function* stage(read: CodingReader, input: CodedInput, zlib: Service): Decoding {
  if (input.left > 0 || (yield* input.more())) yield* read(input, zlib)
  if (!input.ended) yield* input.skip(Number.POSITIVE_INFINITY)
}

/** A stage runs only when the next has used up its input, so nothing queues between stages. */
export class ContentDecoder {
  private readonly inputs: Array<CodedInput>
  private readonly stages: Array<Decoding>
  /** The stage that runs next. */
  private at = 0
  /** What came while the first stage still had input. */
  private readonly backlog = new ByteQueue()
  /** The size of the first stage's input, which the wire is told of once it is used up. */
  private owed = 0
  private ending: "open" | "framed" | "unframed" | "cut" = "open"
  private spent = 0
  private running = false
  private deferred = false
  private paused = false
  private done = false

  constructor(
    private readonly zlib: Service,
    formats: ReadonlyArray<CodingReader>,
    private readonly output: DecoderOutput
  ) {
    this.inputs = formats.map(() => new CodedInput())
    this.stages = formats.map((read, at) => stage(read, this.inputs[at], zlib))
  }

  /** `bytes` are lent for the length of the call. */
  write(bytes: Uint8Array): void {
    if (this.done) return
    if (this.running || this.owed > 0 || this.backlog.size > 0) {
      this.backlog.push(bytes)
      return
    }
    const input = this.inputs[0]
    input.set(bytes)
    this.owed = bytes.length
    this.run()
    if (input.bytes === bytes) input.set(input.left === 0 || this.done ? EMPTY : copy(bytes.subarray(input.at)))
  }

  /** The body is over. `framed` says that HTTP's framing shows it to be whole, and not just a closed socket. */
  end(framed: boolean): void {
    if (this.ending === "open") this.ending = framed ? "framed" : "unframed"
    this.run()
  }

  /** The exchange failed. Gives all that can be decoded of what arrived, at the reader's pace, and then ends. */
  cut(): void {
    this.ending = "cut"
    if (this.done) this.output.end()
    else this.run()
  }

  pause(): void {
    this.paused = true
  }

  /** Decoding goes on in a later turn, so that a reader is never given bytes while it takes others. */
  resume(): void {
    if (!this.paused) return
    this.paused = false
    this.defer()
  }

  destroy(): void {
    if (this.done) return
    this.done = true
    for (const reading of this.stages) reading.return()
    if (this.backlog.size > 0) this.backlog.take()
  }

  private defer(): void {
    if (this.deferred || this.done) return
    this.deferred = true
    this.zlib.defer(() => {
      this.deferred = false
      this.spent = 0
      this.run()
    })
  }

  private run(): void {
    if (this.running) return
    this.running = true
    try {
      while (!this.done && !this.paused && !this.deferred && this.advance()) if (this.spent >= SLICE) this.defer()
    } finally {
      this.running = false
    }
  }

  /** Takes one step. False if there is none to take. */
  private advance(): boolean {
    let result: IteratorResult<Uint8Array | undefined, void>
    try {
      result = this.stages[this.at].next()
    } catch (cause) {
      this.destroy()
      if (this.ending === "cut") this.output.end()
      else this.output.fail(cause)
      return false
    }
    const next: CodedInput | undefined = this.inputs[this.at + 1]
    if (result.done) {
      if (next === undefined) return this.finish()
      next.ended = next.framed = true
      this.at++
    } else if (result.value === undefined) {
      if (this.at === 0) return this.refill()
      this.at--
    } else {
      this.spent += STEP_COST + result.value.length
      if (result.value.length === 0) return true
      if (next === undefined) this.output.data(result.value)
      else {
        next.set(result.value)
        this.at++
      }
    }
    return true
  }

  /** Gives the first stage more input, or the news that there is none. */
  private refill(): boolean {
    const { backlog, owed } = this
    const input = this.inputs[0]
    this.owed = 0
    if (owed > 0) this.output.consumed(owed)
    if (this.done) return false
    if (backlog.size > 0) {
      this.owed = backlog.size
      input.set(backlog.takeScratch())
      return true
    }
    if (this.ending === "cut") return this.finish()
    input.ended = this.ending !== "open"
    input.framed = this.ending === "framed"
    return input.ended
  }

  private finish(): false {
    this.destroy()
    this.output.end()
    return false
  }
}

/** Decodes bytes that are all at hand, until more than `limit` have come out. Undefined if their codings are not known. */
export const decodeAtOnce = (
  zlib: Service | undefined,
  codings: string,
  coded: Uint8Array,
  limit: number
): { readonly bytes: Uint8Array; readonly isWhole: boolean } | undefined => {
  const formats = formatsOf(codings, zlib)
  if (zlib === undefined || formats.length === 0 || formats.length > MAX_CODINGS) return undefined
  const plain = new ByteQueue()
  let isWhole = false
  const tasks = [() => decoder.write(coded), () => decoder.end(true)]
  const decoder: ContentDecoder = new ContentDecoder({ ...zlib, defer: (task) => tasks.push(task) }, formats, {
    consumed: () => {},
    data: (bytes) => plain.push(bytes),
    end: () => {
      isWhole = true
    },
    fail: () => {}
  })
  while (tasks.length > 0 && plain.size <= limit) tasks.shift()?.()
  decoder.destroy()
  return { bytes: plain.takeWhole(), isWhole }
}
