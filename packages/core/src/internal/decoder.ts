/** Undoes content codings as a stream, with back-pressure from the reader to the wire. */
import type { ByteSink, ByteStream } from "../Socket.js"
import type { Format, Service } from "../Zlib.js"
import { ByteQueue } from "./byteQueue.js"
import { listOf } from "./fields.js"

export const ACCEPT_ENCODING = "gzip, deflate, br"

/** Each coding multiplies the work that a small response can cause. Real servers use one. */
export const MAX_CODINGS = 4

const FORMATS = new Map<string, Format>([
  ["gzip", "gzip"],
  ["x-gzip", "gzip"],
  ["deflate", "deflate"],
  ["br", "br"]
])

/** The formats to undo, outermost first. None if any coding is unknown: such a body is handed over as it is. */
export const formatsOf = (contentEncoding: string): ReadonlyArray<Format> => {
  const formats = listOf(contentEncoding)
    .filter((coding) => coding !== "identity")
    .map((coding) => FORMATS.get(coding))
  return formats.includes(undefined) ? [] : (formats as Array<Format>).reverse()
}

// "deflate" means the zlib format (RFC 1950), but some servers send the bare stream. The first two bytes tell.
const hasZlibHeader = (bytes: Uint8Array): boolean =>
  (bytes[0] & 0x0f) === 8 && bytes[0] >> 4 <= 7 && ((bytes[0] << 8) | bytes[1]) % 31 === 0

export interface DecoderOutput {
  /** Input has been used up. */
  consumed(size: number): void
  data(bytes: Uint8Array): void
  end(): void
  fail(cause: unknown): void
}

/** Decodes one coding. */
class Stage implements ByteSink {
  private readonly input = new ByteQueue()
  private stream: ByteStream | undefined = undefined
  private inFlight = 0
  private inputEnded = false
  private endSent = false
  private outputEnded = false

  constructor(
    private readonly zlib: Service,
    private readonly format: Format,
    private readonly output: DecoderOutput
  ) {}

  get backlog(): number {
    return this.input.size + this.inFlight
  }

  write(bytes: Uint8Array): void {
    // Bytes after the end of the compressed data are dropped, as browsers drop them.
    if (this.outputEnded) this.output.consumed(bytes.length)
    else {
      this.input.push(bytes)
      this.feed()
    }
  }

  end(): void {
    this.inputEnded = true
    if (this.outputEnded || (this.stream === undefined && this.input.size === 0)) this.output.end()
    else this.feed()
  }

  pause(): void {
    this.stream?.pause()
  }

  resume(): void {
    this.stream?.resume()
  }

  destroy(): void {
    this.stream?.destroy()
  }

  onData(bytes: Uint8Array): void {
    this.output.data(bytes)
  }

  onDrain(): void {
    const size = this.inFlight
    this.inFlight = 0
    this.output.consumed(size)
    this.feed()
  }

  onEnd(): void {
    this.outputEnded = true
    this.destroy()
    const size = this.backlog
    this.input.take()
    this.inFlight = 0
    if (this.inputEnded) this.output.end()
    else this.output.consumed(size)
  }

  onClose(error: unknown): void {
    this.output.fail(error)
  }

  private feed(): void {
    if (this.inFlight > 0 || this.outputEnded) return
    if (this.stream === undefined && this.input.size < 2 && !this.inputEnded) return
    let used = 0
    if (this.input.size > 0) {
      const bytes = this.input.takeWhole()
      if (this.stream === undefined) {
        this.stream = this.zlib.decompressor(
          this.format === "deflate" && !hasZlibHeader(bytes) ? "deflate-raw" : this.format
        )
        this.stream.attach(this)
      }
      if (this.stream.write(bytes)) used = bytes.length
      else this.inFlight = bytes.length
    }
    if (this.inputEnded && !this.endSent) {
      this.endSent = true
      this.stream?.end()
    }
    if (used > 0) this.output.consumed(used)
  }
}

const STAGE_BACKLOG = 64 * 1024

export class Decoder {
  private readonly stages: Array<Stage>

  constructor(zlib: Service, formats: ReadonlyArray<Format>, output: DecoderOutput) {
    const stages: Array<Stage> = formats.map((format, at) => {
      const last = at === formats.length - 1
      return new Stage(zlib, format, {
        consumed: (size) => (at === 0 ? output.consumed(size) : stages[at - 1].resume()),
        data: (bytes) => {
          if (last) return output.data(bytes)
          stages[at + 1].write(bytes)
          if (stages[at + 1].backlog > STAGE_BACKLOG) stages[at].pause()
        },
        end: () => (last ? output.end() : stages[at + 1].end()),
        fail: output.fail
      })
    })
    this.stages = stages
  }

  write(bytes: Uint8Array): void {
    this.stages[0].write(bytes)
  }

  /** The body has ended. `framed` says that HTTP's framing shows it to be whole. */
  end(_framed: boolean): void {
    this.stages[0].end()
  }

  /** The exchange has failed. What can be decoded is still given, and then the end. */
  cut(): void {
    this.stages[0].end()
  }

  pause(): void {
    this.stages[this.stages.length - 1].pause()
  }

  resume(): void {
    this.stages[this.stages.length - 1].resume()
  }

  destroy(): void {
    for (const stage of this.stages) stage.destroy()
  }
}
