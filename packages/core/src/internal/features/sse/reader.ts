/**
 * Bytes in, server-sent events out. eventsource-parser reads the fields; this adds the size limit and the last id. Its
 * version 4 has both, but needs Node 22.12.
 */
import { createParser, type EventSourceMessage, type EventSourceParser } from "eventsource-parser"
import { ByteQueue } from "../../base/byteQueue.js"
import { decodeUtf8, encodeUtf8 } from "../../base/bytes.js"

/** One event. */
export interface Event<Data = string> {
  /** Its type, which is "message" unless the server names another. */
  readonly event: string
  /** Its `data` lines, joined with line feeds, or what `schema` has made of them. */
  readonly data: Data
  /** The last id that the server has sent, or "" before the first. */
  readonly id: string
}

/** What outlives one response. */
export interface SseState {
  lastEventId: string
  /** The server's `retry`, in milliseconds. */
  retry: number | undefined
}

/**
 * The parser keeps an event as a chain of slices. Each link costs many times a short line, and each slice keeps alive
 * the whole text that it was cut from. So once an event spans this much text, its data is moved out, as bytes.
 */
const MOST_SPANNED = 256 * 1024

const BLANK_LINE = Uint8Array.of(0x0a, 0x0a)

const NO_BLOCK: EventSourceMessage = { data: "" }

/** The most UTF-8 bytes that one code unit stands for. */
const BYTES_PER_UNIT = 3

const takeText = (queue: ByteQueue): string => (queue.size === 0 ? "" : decodeUtf8(queue.takeWhole()))

const idLinesIn = (text: string): number => {
  let count = 0
  for (let at = text.indexOf("id"); at !== -1; at = text.indexOf("id", at + 2)) {
    if (at === 0 || text[at - 1] === "\n") count++
  }
  return count
}

const endsInData = (run: string): boolean => run.startsWith("data:", run.lastIndexOf("\n", run.length - 3) + 1)

export class SseReader {
  /** An event passed the limit. Nothing more is read. */
  overflowed = false
  private decoder: TextDecoder | undefined = undefined
  /** Whether the decoder may hold the start of a character. */
  private midCharacter = false
  private started = false
  private readonly parser: EventSourceParser
  private events: Array<Event> = []
  /** The bytes of the event so far, without its comments. */
  private size = 0
  private commentSize = 0
  private readonly unfinishedLine = new ByteQueue()
  private readonly movedData = new ByteQueue()
  /** The length of the text that the parser may be keeping alive. */
  private spanned = 0
  private block: EventSourceMessage = NO_BLOCK
  private afterCr = false
  /** Whether the parser is reading a run of whole blocks, and how many of its events have had an id. */
  private isInRun = false
  private idsInRun = 0

  constructor(
    private readonly state: SseState,
    private readonly maxEventSize: number
  ) {
    this.parser = createParser({
      onRetry: (millis) => {
        state.retry = millis
      },
      onEvent: (block) => {
        if (this.isInRun) this.addEvent(block)
        else this.block = block
      }
    })
    // The parser looks for a BOM, as three Latin-1 characters, in its first input. That must not be the server's text.
    this.parser.feed("\n")
  }

  /** Whether there are lines that no blank line has ended yet. */
  get isInEvent(): boolean {
    return this.size > 0
  }

  feed(bytes: Uint8Array): Array<Event> {
    const text = this.withLineFeeds(this.decode(bytes))
    const longestRun = Math.min(Math.floor(this.maxEventSize / BYTES_PER_UNIT), MOST_SPANNED)
    /** No text is tried as a run twice, which keeps the cost in step with its length. */
    let triedUpTo = 0
    for (let from = 0; from < text.length && !this.overflowed; ) {
      if (from >= triedUpTo && this.size === 0 && this.commentSize === 0) {
        const ahead = text.slice(from, from + longestRun)
        const blank = ahead.lastIndexOf("\n\n")
        triedUpTo = from + (blank === -1 ? ahead.length : blank + 2)
        if (blank !== -1 && this.takeRun(ahead.slice(0, blank + 2))) {
          from = triedUpTo
          continue
        }
      }
      const next = text.indexOf("\n", from) + 1 || text.length
      this.take(text.slice(from, next))
      from = next
    }
    if (this.size > 0) this.spanned += text.length
    if (this.spanned > MOST_SPANNED) this.moveData()
    const { events } = this
    this.events = []
    return events
  }

  /** The event that the end of the body has cut short, if any. Its id does not count. */
  unfinished(): Array<Event> {
    const { lastEventId, retry } = this.state
    const events = this.feed(BLANK_LINE)
    Object.assign(this.state, { lastEventId, retry })
    return events
  }

  /** A streaming decoder is several times slower, so it gets only the pieces that may split a character. */
  private decode(bytes: Uint8Array): string {
    if (bytes.length === 0) return ""
    const endsInAscii = bytes[bytes.length - 1] < 0x80
    const text = endsInAscii && !this.midCharacter ? decodeUtf8(bytes) : this.decodeInParts(bytes)
    this.midCharacter = !endsInAscii
    if (this.started || text === "") return text
    this.started = true
    return text[0] === "\ufeff" ? text.slice(1) : text
  }

  private decodeInParts(bytes: Uint8Array): string {
    this.decoder ??= new TextDecoder("utf-8", { ignoreBOM: true })
    return this.decoder.decode(bytes, { stream: true })
  }

  /** The parser would hold back a line that ends in CR until it has seen what follows. */
  private withLineFeeds(raw: string): string {
    if (raw === "") return raw
    const text = this.afterCr && raw[0] === "\n" ? raw.slice(1) : raw
    const hasCr = text.includes("\r")
    this.afterCr = hasCr && text.endsWith("\r")
    return hasCr ? text.replace(/\r\n?/g, "\n") : text
  }

  /**
   * Blocks that are all here, and together cannot pass the limit, need no counting line by line. The parser drops the id
   * of a block that has no data, so if an id is not accounted for, this takes nothing and gives false.
   */
  private takeRun(text: string): boolean {
    const { lastEventId } = this.state
    const before = this.events.length
    this.isInRun = true
    this.idsInRun = 0
    this.parser.feed(text)
    this.isInRun = false
    // An id that was dropped does not matter if an event with an id of its own comes next.
    if (this.idsInRun === this.events.length - before && endsInData(text)) return true
    if (this.idsInRun === idLinesIn(text)) return true
    this.events.length = before
    this.state.lastEventId = lastEventId
    return false
  }

  private addEvent({ id, event = "message", data }: EventSourceMessage): void {
    if (id !== undefined) {
      this.idsInRun++
      this.state.lastEventId = id
    }
    this.events.push({ event, data, id: this.state.lastEventId })
  }

  private take(piece: string): void {
    const atLineStart = this.unfinishedLine.size === 0
    if (this.commentSize > 0 || (atLineStart && piece.startsWith(":"))) this.skipComment(piece)
    else if (atLineStart && piece === "\n") this.endEvent()
    else {
      const bytes = encodeUtf8(piece)
      this.size += bytes.length
      if (this.size > this.maxEventSize) this.overflowed = true
      else if (piece.endsWith("\n")) this.parser.feed(takeText(this.unfinishedLine) + piece)
      else this.unfinishedLine.push(bytes)
    }
  }

  /** A comment is no part of its event, so it is held to the limit by itself. */
  private skipComment(piece: string): void {
    this.commentSize += encodeUtf8(piece).length
    if (this.commentSize > this.maxEventSize) this.overflowed = true
    else if (piece.endsWith("\n")) this.commentSize = 0
  }

  /**
   * The parser drops a block that has an id and no data, though its id counts. One more, empty, data line makes it
   * report every block, with a line feed after each real line of data.
   */
  private takeBlock(): EventSourceMessage {
    this.parser.feed("data\n\n")
    this.spanned = 0
    return this.block
  }

  private moveData(): void {
    const { id, event, data } = this.takeBlock()
    this.movedData.push(encodeUtf8(data))
    if (id !== undefined) this.parser.feed(`id: ${id}\n`)
    if (event !== undefined) this.parser.feed(`event: ${event}\n`)
  }

  private endEvent(): void {
    const { id = this.state.lastEventId, event = "message", data: latest } = this.takeBlock()
    const data = takeText(this.movedData) + latest
    this.state.lastEventId = id
    this.size = 0
    if (data !== "") this.events.push({ event, data: data.slice(0, -1), id })
  }
}
