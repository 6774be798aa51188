import * as zlib from "node:zlib"
import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { advance, begin, bodyOf, connected, readHead } from "../../../test/support/mock.js"
import { seeded } from "../../../test/support/seeded.js"

const PLAIN = Buffer.from(seeded(1).bytes(150_000)).toString("hex")

const serve = (coding, body, { split = 5000, options = {} } = {}) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected({ decompress: true })
    const exchange = yield* connection.start({ method: "GET", path: "/", ...options })
    const head = yield* readHead(peer)
    yield* peer.send(`HTTP/1.1 200 OK\r\ncontent-encoding: ${coding}\r\ncontent-length: ${body.length}\r\n\r\n`)
    const sending = yield* Effect.forkScoped(peer.send(body, { split }))
    return { head, sending, connection, response: yield* exchange.response }
  })

const textOf = (...args) => bodyOf(Effect.map(serve(...args), ({ response }) => response))

it.scoped.each([
  ["gzip", zlib.gzipSync],
  ["X-GZIP", (text) => Buffer.concat([zlib.gzipSync(text.slice(0, 9)), zlib.gzipSync(text.slice(9))])],
  ["gzip", (text) => Buffer.concat([zlib.gzipSync(text), Buffer.alloc(200_000)])],
  ["gzip", (text) => Buffer.concat([zlib.gzipSync(text), Buffer.from("\r\n")])],
  ["gzip", (text) => zlib.gzipSync(text).subarray(0, -8)],
  ["gzip", (text) => zlib.gzipSync(text, { finishFlush: zlib.constants.Z_SYNC_FLUSH })],
  ["deflate", zlib.deflateSync],
  ["deflate", zlib.deflateRawSync],
  ["br", (text) => zlib.brotliCompressSync(text, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } })],
  ["deflate, identity, gzip", (text) => zlib.gzipSync(zlib.deflateSync(text))],
  ["unknown", Buffer.from],
  ...(zlib.zstdCompressSync ? [["zstd", zlib.zstdCompressSync]] : [])
])("%s (case %#) is read whole and byte by byte", ([coding, compress]) =>
  Effect.gen(function* () {
    expect(yield* textOf(coding, compress(PLAIN))).toBe(PLAIN)
    const small = compress("a short text to compress")
    expect(yield* textOf(coding, small, { split: small.length > 1000 ? 999 : 1 })).toBe("a short text to compress")
  })
)

it.scoped("it is asked for only when it is on, and not for a range", () =>
  Effect.gen(function* () {
    const body = zlib.gzipSync("a")
    expect((yield* serve("gzip", body)).head).toContain(
      `accept-encoding: gzip, deflate, br${zlib.zstdCompressSync ? ", zstd" : ""}\r\n`
    )
    expect((yield* serve("gzip", body, { options: { headers: { range: "bytes=1-" } } })).head).toContain(
      "accept-encoding: identity"
    )
    const off = yield* serve("gzip", body, { options: { decompress: false } })
    expect(off.head).not.toContain("accept-encoding")
    expect(Buffer.from(yield* off.response.bytes)).toEqual(body)
  })
)

it.scoped.each([
  ["gzip", zlib.gzipSync(PLAIN).subarray(0, -9)],
  ["gzip", Buffer.from("this is not gzip")],
  ["gzip", Buffer.of(0x1f)],
  ["deflate", zlib.deflateRawSync(PLAIN).subarray(0, 900)],
  ["br", zlib.brotliCompressSync("some text, some text").subarray(0, -2)],
  ["gzip,gzip,gzip,gzip,gzip", Buffer.of(1)]
])("cut or corrupt %s (case %#) is a Decode error", ([coding, body]) =>
  Effect.map(Effect.flip(textOf(coding, body)), (error) =>
    expect(error).toMatchObject({ _tag: "StreamError", reason: "Decode" })
  )
)

it.scoped("decoding goes at the reader's pace, and the limit counts decoded bytes", () =>
  Effect.gen(function* () {
    const bomb = zlib.gzipSync(Buffer.alloc(64 << 20))
    const { response } = yield* serve("gzip", bomb)
    const sizes = yield* Stream.chunks(response.stream).pipe(
      Stream.map((pieces) => [...pieces].reduce((size, piece) => size + piece.length, 0)),
      Stream.tap(() => Effect.async((resume) => void setImmediate(() => resume(Effect.void)))),
      Stream.runCollect
    )
    expect(Math.max(...sizes)).toBeLessThan(1 << 20)
    expect([...sizes].reduce((sum, size) => sum + size)).toBe(64 << 20)
    const error = yield* Effect.flip(textOf("gzip", bomb, { options: { maxBodySize: 1 << 20 } }))
    expect(error.message).toContain("maxBodySize")
  })
)

it.scoped.each([
  ["timeout", (response) => response.text],
  ["streamTimeout", (response) => Stream.mkString(Stream.decodeText(response.stream))]
])("compressed bytes that decode to nothing yet are progress for %s", ([limit, read]) =>
  Effect.gen(function* () {
    const body = zlib.gzipSync("slow")
    const { connection, peer } = yield* connected({ decompress: true, [limit]: 1000 })
    const text = yield* begin(Effect.flatMap(connection.get("/"), read))
    yield* readHead(peer)
    yield* peer.send(`HTTP/1.1 200 OK\r\ncontent-encoding: gzip\r\ncontent-length: ${body.length}\r\n\r\n`)
    for (const piece of [body.subarray(0, 4), body.subarray(4, 8), body.subarray(8)]) {
      yield* advance(700)
      yield* peer.send(piece)
    }
    expect(yield* text).toBe("slow")
  })
)
