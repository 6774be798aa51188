/** No reader of text takes compressed bytes for text, and one of JSON says what is wrong without quoting it. */
import { inspect } from "node:util"
import zlib from "node:zlib"
import { HttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { GunHttpClient, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { answer, begin, connected } from "../../../test/support/mock.js"
import { collect, EVENT_STREAM, fake } from "./eventStreams.js"

const responseOf = (body, headers = {}) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const response = yield* begin(connection.get("/"))
    yield* answer(peer, { headers: { ...EVENT_STREAM, ...headers }, body })
    return yield* response
  })

const WIRE = "data: one\n\ndata: two\n\n"
const CODINGS = [
  ["gzip", zlib.gzipSync(WIRE)],
  ["deflate", zlib.deflateSync(WIRE)],
  ["deflate", zlib.deflateRawSync(WIRE)],
  ["br", zlib.brotliCompressSync(WIRE)],
  ...["compress", "x-compress", "lz4", "snappy", "x-snappy-framed", "xz", "dcb"].map((name) => [
    name,
    Buffer.from("1")
  ]),
  ["br, gzip", zlib.gzipSync(zlib.brotliCompressSync(WIRE))]
]
const READERS = [
  (response) => response.text,
  (response) => response.json,
  (response) => collect(response.lines),
  (response) => collect(response.ndjson),
  (response) => collect(Sse.events(response)),
  (response) => collect(Sse.reconnecting(() => Effect.succeed(response)))
]

it.scoped.each(CODINGS)("a body that is still %s fails each reader of text, and is there as bytes", ([coding, body]) =>
  Effect.gen(function* () {
    const coded = responseOf(body, { "content-encoding": coding })
    for (const read of READERS) {
      const error = yield* Effect.flip(read(yield* coded))
      expect(error).toMatchObject({ reason: "Decode", message: expect.stringMatching(/decompress/) })
    }
    expect(Buffer.from(yield* (yield* coded).bytes)).toEqual(body)
  })
)

it.effect("another client's event stream is read, though it keeps the header of the coding that it undid", () =>
  Effect.gen(function* () {
    const labelled = { ...fake(WIRE, [1, 2]), headers: { ...EVENT_STREAM, "content-encoding": "gzip" } }
    expect((yield* collect(Sse.events(labelled))).length).toBe(2)
  })
)

it.scoped("an empty body is empty text, whatever its coding", () =>
  Effect.gen(function* () {
    const empty = responseOf("", { "content-encoding": "gzip" })
    expect([yield* (yield* empty).text, yield* collect((yield* empty).lines)]).toEqual(["", []])
  })
)

it.scoped.each(["UTF-8", "identity", "none"])("plain text that is labelled %s is read", (coding) =>
  Effect.gen(function* () {
    expect(yield* (yield* responseOf("voilà\n", { "content-encoding": coding })).text).toBe("voilà\n")
  })
)

it.scoped("the HttpClient Layer does not take gzip for text either", () => {
  const response = { headers: { ...EVENT_STREAM, "content-encoding": "gzip" }, body: zlib.gzipSync(WIRE) }
  const socket = MockSocket.layer((peer) => MockSocket.serve(peer, () => response))
  const client = GunHttpClient.layer({ decompress: false })
  return Effect.gen(function* () {
    const error = yield* Effect.flip((yield* HttpClient.get("http://a.test/")).text)
    expect(inspect(error, { depth: 6 })).toContain("still compressed")
    const events = Sse.events(yield* HttpClient.get("http://a.test/"))
    expect((yield* Effect.flip(collect(events))).message).toContain("still compressed")
  }).pipe(Effect.provide(client.pipe(Layer.provide(NodeGun.layerWithoutSocket), Layer.provide(socket))))
})

it.scoped("NDJSON files that were joined may have a BOM each", () =>
  Effect.gen(function* () {
    expect(yield* collect((yield* responseOf("\ufeff1\n\ufeff\ufeff2\n\ufeff")).ndjson)).toEqual([1, 2])
  })
)

it.scoped.each([
  [" \n", "it is empty"],
  ["\n<!DOCTYPE html><p>hush", "it is HTML"],
  ['{"token":"hush', "position 14"],
  ['{"a":[1,2],\n "token": hush}', "Unexpected token"],
  ['{"a":{}}{"hush":1}', "position 8"]
])("%j is not JSON, as %s", ([body, why]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip((yield* responseOf(body)).json)
    expect(error.message).toContain(why)
    expect(inspect(error, { depth: 6 })).not.toContain("hush")
  })
)
