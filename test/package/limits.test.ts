/**
 * Each limit at its default, on the built package, in a process whose heap is capped. Buffers are off the heap, so
 * the peak RSS is bounded too. Bytes are counted at the client's socket, so the kernel's buffers do not blur them.
 */
import { Readable } from "node:stream"
import { buffer } from "node:stream/consumers"
import { fileURLToPath } from "node:url"
import * as zlib from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Flag, Type } from "../../packages/http2/src/internal/frames.js"
import * as H2 from "../../packages/http2/test/wire.js"
import * as Ws from "../../packages/ws/test/wire.js"
import { floodingPeer, repeat } from "./floodingPeer.js"
import { run } from "./run.js"

const KIB = 1024
const MIB = 1024 * KIB
const HEAP_MIB = 64
/** Node, Effect, the capped heap, and buffers that wait for a collection. */
const BASE_RSS = 256 * MIB
/** The read that passes a limit is taken whole, and one more may come before the socket pauses. */
const TWO_READS = 512 * KIB
const CLIENT = fileURLToPath(new URL("cappedClient.js", import.meta.url))

const HTTP2 = { protocols: ["http2"] }
const OK = "HTTP/1.1 200 OK\r\n"
const CHUNKED = `${OK}transfer-encoding: chunked\r\n\r\n`
const EVENTS = `${OK}content-type: text/event-stream\r\n\r\n`

/** `holds` is how much the limit itself lets the client keep. */
const face = ({ script, reader = "bytes", options = {}, stallUntil = undefined, deaf = false, holds = 0 }) =>
  Effect.gen(function* () {
    const target = yield* floodingPeer(script(), deaf)
    const args = [`--max-old-space-size=${HEAP_MIB}`, CLIENT, JSON.stringify({ target, reader, options, stallUntil })]
    const report = JSON.parse(yield* Effect.promise(() => run(process.execPath, args)))
    expect(report.rss).toBeLessThan(BASE_RSS + holds)
    return report
  })

/** `after` is how many bytes on the wire it takes to pass the limit. */
const refuses = (name, _tag, option, after, scene) =>
  it.scopedLive(`${name} passes ${option}`, () =>
    Effect.gen(function* () {
      const { error, read } = yield* face(scene)
      expect(error).toEqual({ _tag, reason: "Limit", message: expect.stringContaining(` ${option} (`) })
      expect(read).toBeLessThan(after + TWO_READS)
    })
  )

/** DEFLATE blocks for 1 MiB of zeros, which can follow one another any number of times. */
const ZEROS = zlib.deflateRawSync(Buffer.alloc(MIB), { finishFlush: zlib.constants.Z_FULL_FLUSH })
const GZIP_HEADER = zlib.gzipSync("").subarray(0, 10)
// Made as a stream, because a child's peak RSS starts at its parent's RSS.
const BROTLI = await buffer(
  Readable.from(repeat("\0")).pipe(zlib.createBrotliCompress({ params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 2 } }))
)

describe("HTTP/1.1", () => {
  for (const [name, opening, piece] of [
    ["an endless header line", `${OK}x: `, "a"],
    ["an endless run of headers", OK, "x: a\r\n"],
    ["an endless run of blank lines", "", "\r\n"],
    ["an endless run of 1xx heads", "", "HTTP/1.1 103 Early Hints\r\n\r\n"],
    ["an endless chunk size", CHUNKED, "0"],
    ["an endless chunk extension", `${CHUNKED}1;`, "a"],
    ["an endless trailer section", `${CHUNKED}0\r\n`, "x: a\r\n"]
  ]) {
    refuses(name, "ConnectionError", "http1.maxHeadSize", 128 * KIB, { script: () => [opening, repeat(piece)] })
  }

  it.scopedLive("one-byte chunks to a stalled reader pause the socket, and all arrive later", () =>
    Effect.gen(function* () {
      const script = () => [CHUNKED, repeat("1\r\na\r\n", 2 * MIB), "0\r\n\r\n"]
      const { error, delivered, readWhileStalled } = yield* face({ script, reader: "stream", stallUntil: "pause" })
      expect([error, delivered]).toEqual([undefined, 2 * MIB])
      expect(readWhileStalled).toBeLessThan(6 * 257 * KIB + TWO_READS)
    })
  )
})

describe("HTTP/2", () => {
  const unfinished = H2.frame(Type.HEADERS, 0, 1, H2.block({ ":status": "200" }))
  const continuation = (payload, flags = 0) => H2.frame(Type.CONTINUATION, flags, 1, payload)
  const sending = (script) => ({ script, options: HTTP2 })

  refuses(
    "an endless header block",
    "ConnectionError",
    "http2.maxHeadSize",
    256 * KIB,
    sending(() => [unfinished, repeat(continuation(H2.block({ x: "a".repeat(16_000) })))])
  )
  refuses(
    "an endless run of empty CONTINUATION frames",
    "ConnectionError",
    "http2.maxContinuations",
    256 * 9,
    sending(() => [unfinished, repeat(continuation(""))])
  )
  refuses(
    "a block that repeats one table entry to 1 GB",
    "StreamError",
    "http2.maxHeadSize",
    256 * KIB,
    sending(() => [
      unfinished,
      continuation(H2.block({ x: "a".repeat(4000) }, true)),
      repeat(continuation(Buffer.alloc(16 * KIB, 0xbe)), 15),
      continuation("", Flag.END_HEADERS)
    ])
  )
  refuses(
    "an endless run of 1xx heads",
    "StreamError",
    "http2.maxHeadSize",
    128 * KIB,
    sending(() => [repeat(H2.head(1, 103))])
  )

  it.scopedLive("one-byte frames to a stalled reader are kept up to the window, and no further", () =>
    Effect.gen(function* () {
      const script = () => [H2.head(1), repeat(H2.data(1, "a"), 9 * MIB)]
      const { error, delivered } = yield* face({ ...sending(script), reader: "stream", stallUntil: "close" })
      expect(error).toMatchObject({ _tag: "StreamError", message: expect.stringContaining("window") })
      expect(delivered).toBe(8 * MIB)
    })
  )

  it.scopedLive.each([
    ["PING", H2.ping()],
    ["SETTINGS", H2.settings()]
  ])("a peer that sends %s but never reads passes http2.maxControlFrames", ([, frame]) =>
    Effect.gen(function* () {
      const flood = (http2, limit) =>
        Effect.gen(function* () {
          const { error, mostQueued } = yield* face({
            script: () => [repeat(frame)],
            options: { ...HTTP2, http2 },
            deaf: true
          })
          const message = expect.stringContaining(` http2.maxControlFrames (${limit})`)
          expect(error).toEqual({ _tag: "ConnectionError", reason: "Limit", message })
          expect(mostQueued).toBeLessThan(65 * KIB + limit * frame.length)
          return mostQueued
        })
      yield* flood({}, 10_000)
      // One read can pass the default. It takes a higher limit to fill the kernel's buffers, and then our own queue.
      expect(yield* flood({ maxControlFrames: 1_000_000 }, 1_000_000)).toBeGreaterThan(64 * KIB)
    })
  )
})

describe("a buffered body", () => {
  const encoded = (coding, body) => ({
    script: () => [`${OK}content-encoding: ${coding}\r\n\r\n`, ...body()],
    options: { decompress: true },
    holds: 256 * MIB
  })

  refuses("without an end", "StreamError", "maxBodySize", 256 * MIB, {
    script: () => [`${OK}\r\n`, repeat("a")],
    holds: 256 * MIB
  })
  // The socket is read while the decoder is up to 256 KiB behind.
  refuses(
    "of gzipped zeros",
    "StreamError",
    "maxBodySize",
    256 * ZEROS.length + 256 * KIB,
    encoded("gzip", () => [GZIP_HEADER, repeat(ZEROS)])
  )
  refuses(
    "of 1 GiB of zeros in brotli",
    "StreamError",
    "maxBodySize",
    256 * KIB,
    encoded("br", () => [BROTLI])
  )
  refuses(
    "of 4 GiB of zeros gzipped twice",
    "StreamError",
    "maxBodySize",
    64 * KIB,
    encoded("gzip, gzip", () => [zlib.gzipSync(Buffer.concat([GZIP_HEADER, ...repeat(ZEROS, 4096)]))])
  )
})

describe("WebSocket", () => {
  const fragments = (payload) => ({ reader: "messages", script: () => [Ws.frame(0x02), repeat(Ws.frame(0, payload))] })

  refuses("an endless run of empty fragments", "ConnectionError", "ws.maxFragments", 2 * MIB, fragments(""))
  refuses("an endless run of one-byte fragments", "ConnectionError", "ws.maxFragments", 3 * MIB, fragments("a"))
  // The buffer of a message doubles, so its earlier copies may still be waiting for a collection.
  refuses("an endless run of long fragments", "ConnectionError", "ws.maxMessageSize", 100 * MIB, {
    ...fragments("a".repeat(60_000)),
    holds: 200 * MIB
  })
  refuses("a frame that declares 1 TiB", "ConnectionError", "ws.maxMessageSize", 0, {
    reader: "messages",
    script: () => [Ws.header(0x82, 2 ** 40), repeat("a")]
  })
  refuses("a message that inflates to 1 GiB", "ConnectionError", "ws.maxMessageSize", 1024 * ZEROS.length, {
    reader: "messages",
    options: { ws: { compress: true } },
    script: () => [Ws.frame(0xc2, Buffer.concat([...repeat(ZEROS, 1024)]).subarray(0, -4))],
    holds: 100 * MIB
  })

  it.scopedLive("one-byte messages to a stalled reader pause the socket, and all arrive later", () =>
    Effect.gen(function* () {
      const script = () => [repeat(Ws.frame(0x82, "a"), MIB), Ws.close(1000)]
      const { error, delivered, readWhileStalled } = yield* face({ script, reader: "messages", stallUntil: "pause" })
      expect([error, delivered]).toEqual([undefined, MIB])
      expect(readWhileStalled).toBeLessThan(32 * KIB + TWO_READS)
    })
  )

  it.scopedLive("a peer that pings but never reads does not grow the write queue", () =>
    Effect.gen(function* () {
      const script = () => [repeat(Ws.frame(0x89, "a".repeat(125)), MIB), Ws.frame(0x81, "end"), Ws.close(1000)]
      const { error, delivered, mostQueued } = yield* face({ script, reader: "messages", deaf: true })
      expect([error, delivered]).toEqual([undefined, 3])
      expect(mostQueued).toBeGreaterThan(0)
      expect(mostQueued).toBeLessThan(65 * KIB)
    })
  )
})

describe("a server-sent event", () => {
  const LINE = `data: ${"a".repeat(1000)}\n`
  for (const [name, opening, piece, after] of [
    ["of one endless line", "data: ", "a", 16 * MIB],
    ["of endless lines", "", LINE, 16 * MIB],
    ["of endless empty data lines", "", "data\n", 16 * MIB],
    ["of a comment with no newline", ":", "a", 16 * MIB],
    ["of lines among empty comments", "", LINE + ":\n".repeat(LINE.length), 3 * 16 * MIB],
    ["of lines among long comments", "", `${LINE}:${"a".repeat(15 * LINE.length - 2)}\n`, 16 * 16 * MIB]
  ]) {
    // The socket is read while the reader is up to 256 KiB behind the piece that it has in hand.
    refuses(name, "StreamError", "maxEventSize", after + 2 * TWO_READS, {
      reader: "events",
      script: () => [EVENTS, opening, repeat(piece)]
    })
  }
})
