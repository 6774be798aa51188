/** A refusal's body can be decoded, and one that was cut says so. */
import { expect, it } from "@effect/vitest"
import { Effect, Redacted, Schema, Stream } from "effect"
import { StreamError } from "effect-gun"
import { advance, begin, connected, readHead } from "../../../test/support/mock.js"
import { printed } from "./secretsRig.js"
import { served } from "./served.js"

const Problem = Schema.Struct({ why: Schema.String })

const refusal = (answer) =>
  Effect.flatMap(
    served(() => ({ status: 422, ...answer })),
    ({ pool }) => Effect.flip(pool.get("/a", { failOnStatus: true }))
  )

it.scoped("a body of 1 MiB is decoded, with or without a Schema, and is not printed", () =>
  Effect.gen(function* () {
    const json = { why: "x".repeat(2 ** 20 - 10) }
    const error = yield* refusal({ json })
    expect([StreamError.isRejected(error), error.truncated, error.body.length]).toEqual([true, undefined, 2 ** 20])
    expect([yield* error.json, yield* error.schemaJson(Problem)]).toEqual([json, json])
    expect(printed(error)).not.toContain("xxx")
  })
)

it.scoped.each([
  ["is too long", { body: "1".repeat(2 ** 20 + 1) }, true, "it was cut"],
  ["is HTML", { body: "<html>" }, undefined, "it is HTML"],
  ["is not UTF-8", { body: Uint8Array.of(0x22, 0xe9, 0x22) }, undefined, "not valid text"]
])("json fails, with the status, for a body that %s", ([, answer, truncated, words]) =>
  Effect.gen(function* () {
    const error = yield* refusal(answer)
    expect(error.truncated).toBe(truncated)
    const failure = yield* Effect.flip(error.json)
    expect(failure).toMatchObject({
      reason: "Decode",
      status: 422,
      path: "/a",
      message: expect.stringContaining(words)
    })
    expect(StreamError.isRejected(failure)).toBe(false)
  })
)

it.scoped("a body whose connection is lost is not taken for whole, though its start is JSON", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const failed = yield* begin(Effect.flip(connection.get("/", { failOnStatus: true })))
    yield* Effect.all([readHead(peer), peer.send("HTTP/1.1 400 \r\ncontent-length: 4\r\n\r\n12"), peer.end])
    const error = yield* failed
    expect([error.body, error.truncated, (yield* Effect.flip(error.json)).reason]).toEqual(["12", true, "Decode"])
  })
)

it.scoped.each([
  [20_000, undefined],
  [2000, true]
])("a body that brings %i bytes each 0.9 s has truncated %s", ([size, truncated]) =>
  Effect.gen(function* () {
    const body = Stream.mapEffect(Stream.range(1, 4), () => Effect.as(Effect.sleep(900), "1".repeat(size)))
    const failed = yield* begin(refusal({ stream: Stream.concat(Stream.make("1"), body) }))
    for (let step = 0; step < 40; step++) yield* advance(100)
    expect((yield* failed).truncated).toBe(truncated)
  })
)

it.scoped("an error that a test makes can be decoded too", () =>
  Effect.gen(function* () {
    const error = new StreamError({ reason: "Rejected", message: "", unprocessed: false, body: '{"why":"no"}' })
    expect(yield* error.schemaJson(Problem)).toEqual({ why: "no" })
  })
)

it.scoped("schemaJson shows the status of a response that is not 2xx and does not fit", () =>
  Effect.gen(function* () {
    const { pool } = yield* served(({ path }) => ({ status: Number(path.slice(1)), json: { why: "no" } }))
    const read = (status, schema) => Effect.flatMap(pool.get(`/${status}`), (response) => response.schemaJson(schema))
    const error = yield* Effect.flip(read(404, Schema.Number))
    expect(error).toMatchObject({ reason: "Decode", status: 404, message: expect.stringContaining("status 404") })
    expect(error.cause._tag).toBe((yield* Effect.flip(read(200, Schema.Number)))._tag)
    expect(yield* read(404, Problem)).toEqual({ why: "no" })
  })
)

it.scoped("json is what the server said, though body hides a secret that it quotes", () =>
  Effect.gen(function* () {
    const { pool } = yield* served(() => ({ status: 422, json: { code: "password_too_weak", pin: 123456 } }))
    const form = { password: Redacted.make("password"), pin: Redacted.make("123456") }
    const error = yield* Effect.flip(pool.post("/", { form, failOnStatus: true }))
    expect(yield* error.json).toEqual({ code: "password_too_weak", pin: 123456 })
    expect(error.body + printed(error)).not.toMatch(/password|123456/)
  })
)
