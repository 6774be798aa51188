/** Bytes in, server-sent events out. eventsource-parser reads the fields; this adds the size limit and the last id. */
import { createParser, type EventSourceParser } from "eventsource-parser"
import type { Event } from "../Sse.js"
import { encodeUtf8 } from "./bytes.js"

/** What outlives one response. */
export interface SseState {
  lastEventId: string
  /** The server's `retry`, in milliseconds. */
  retry: number | undefined
}

export class SseReader {
  /** An event passed the limit. Nothing more is read. */
  overflowed = false
  private readonly decoder = new TextDecoder()
  private readonly parser: EventSourceParser
  private events: Array<Event> = []
  /** The bytes of the event so far, without its comments. */
  private size = 0
  private atLineStart = true
  private afterCr = false

  constructor(
    state: SseState,
    private readonly maxEventSize: number
  ) {
    this.parser = createParser({
      onRetry: (millis) => {
        state.retry = millis
      },
      onComment: (comment) => {
        this.size = Math.max(this.size - encodeUtf8(comment).length - 3, 0)
      },
      onEvent: ({ id, event, data }) => {
        state.lastEventId = id ?? state.lastEventId
        if (data !== "") this.events.push({ event: event ?? "message", data: data.slice(0, -1), id: state.lastEventId })
      }
    })
  }

  feed(bytes: Uint8Array): Array<Event> {
    const raw = this.decoder.decode(bytes, { stream: true })
    // The parser would hold back a line that ends in CR until it has seen what follows.
    const text = (this.afterCr && raw[0] === "\n" ? raw.slice(1) : raw).replace(/\r\n?/g, "\n")
    if (raw !== "") this.afterCr = raw.endsWith("\r")
    for (let from = 0; from < text.length && !this.overflowed; ) {
      const next = text.indexOf("\n", from) + 1 || text.length
      this.take(text.slice(from, next))
      from = next
    }
    const { events } = this
    this.events = []
    return events
  }

  private take(piece: string): void {
    if (this.atLineStart && piece === "\n") {
      // The parser drops a block that has an id and no data, though its id counts. One more, empty, data line makes it
      // report every block: as "" if there was no data, and otherwise with a line feed to spare.
      this.parser.feed("data\n\n")
      this.size = 0
      return
    }
    this.atLineStart = piece.endsWith("\n")
    this.size += encodeUtf8(piece).length
    if (this.size > this.maxEventSize) this.overflowed = true
    else this.parser.feed(piece)
  }
}
