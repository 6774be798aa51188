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
import { mutate } from "../../../test/support/mutate.js"
import { seeded } from "../../../test/support/seeded.js"
import { jsonFault } from "../src/internal/http/jsonFault.js"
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

it.effect.each(CODINGS)("another client's event stream is judged by its bytes, under %s", ([coding, body]) =>
  Effect.gen(function* () {
    const labelled = (wire) => ({ ...fake(wire, [1, 2]), headers: { ...EVENT_STREAM, "content-encoding": coding } })
    expect((yield* Effect.flip(collect(Sse.events(labelled(body))))).reason).toBe("Decode")
    expect((yield* collect(Sse.events(labelled(WIRE)))).length).toBe(2)
  })
)

it.scoped.each(["gzip", "br", "UTF-8", "identity"])("plain text that is labelled %s is read", (coding) =>
  Effect.gen(function* () {
    expect(yield* (yield* responseOf("voilà\n", { "content-encoding": coding })).text).toBe("voilà\n")
  })
)

it.scoped("the HttpClient Layer does not take gzip for text either", () => {
  const response = { headers: { "content-encoding": "gzip" }, body: zlib.gzipSync(WIRE) }
  const socket = MockSocket.layer((peer) => MockSocket.serve(peer, () => response))
  const client = GunHttpClient.layer({ decompress: false })
  return Effect.gen(function* () {
    const error = yield* Effect.flip((yield* HttpClient.get("http://a.test/")).text)
    expect(inspect(error, { depth: 6 })).toContain("still compressed")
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
  ['{"token":"hush', "it stops short, after 14 characters"],
  ['{"a":[1,2],\n "token": hush}', "it goes wrong at line 2, column 11 (position 22)"],
  ['{"a":{}}{"hush":1}', "it goes wrong at column 9 (position 8)"]
])("%j is not JSON, as %s", ([body, why]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip((yield* responseOf(body)).json)
    expect(error.message).toContain(why)
    expect(inspect(error, { depth: 6 })).not.toContain("hush")
  })
)

it("the position of a fault is never after V8's own", () => {
  const random = seeded(1)
  const samples = [Buffer.from('{"a":[1,-2.5e3,true,null,{}],"b\\u00e9\\n":{"c":[[]],"d":"x"}}')]
  let compared = 0
  for (let round = 0; round < 2000; round++) {
    const text = Buffer.from(mutate(random, samples)).toString()
    try {
      JSON.parse(text)
    } catch (error) {
      const [theirs, ours] = [error.message, jsonFault(text)].map((message) => /position (\d+)/.exec(message)?.[1])
      if (theirs === undefined || ours === undefined) continue
      compared++
      // We point at the start of a broken number or escape, and V8 inside it.
      expect(theirs - ours).toBeGreaterThanOrEqual(0)
      expect(theirs - ours).toBeLessThanOrEqual(5)
    }
  }
  expect(compared).toBeGreaterThan(200)
})
