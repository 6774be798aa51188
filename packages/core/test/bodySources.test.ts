/** Bodies that are read from a file, a stream or an iterator: their failures, their stalls and their last bytes. */
import { createReadStream, openAsBlob, writeFileSync } from "node:fs"
import { PassThrough, Readable } from "node:stream"
import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { Progress } from "effect-gun"
import { tempFolder } from "../../../test/support/process.js"
import { httpServer } from "../../../test/support/servers.js"
import { poolOf, recording } from "./echo.js"

const folder = Effect.map(
  Effect.acquireRelease(Effect.sync(tempFolder), (made) => Effect.sync(made.remove)),
  (made) => made.path
)

const failure = (options) =>
  Effect.gen(function* () {
    const { url } = yield* recording()
    return yield* Effect.flip((yield* poolOf()).post(`${url}/a?token=1`, options))
  })

const broken = new Error("broken")

it.scopedLive.each([
  [
    "an async iterable",
    async function* () {
      yield "a"
      throw broken
    }
  ],
  ["a ReadableStream", () => new ReadableStream({ pull: (controller) => controller.error(broken) })],
  ["a Node stream", () => new Readable({ read: () => {}, construct: (done) => done(broken) })]
])("%s that fails is a RequestBody error of its request", ([, make]) =>
  Effect.gen(function* () {
    const { url } = yield* recording()
    const pool = yield* poolOf()
    const error = yield* Effect.flip(pool.post(`${url}/a?token=1`, { body: make() }))
    expect(error).toMatchObject({ _tag: "StreamError", reason: "RequestBody", method: "POST", path: "/a" })
    expect(error.cause).toBe(broken)
  })
)

it.scopedLive("a file that cannot be opened fails its request, and not the process", () =>
  Effect.gen(function* () {
    const { url } = yield* recording()
    const [pool, path] = [yield* poolOf(), yield* folder]
    const error = yield* Effect.flip(pool.put(url, { body: createReadStream(`${path}/missing`) }))
    expect([error.reason, error.cause.code]).toEqual(["RequestBody", "ENOENT"])
  })
)

it.scopedLive.each([10, 1_200_000])("a file of %d bytes that changed after openAsBlob is not sent", (size) =>
  Effect.gen(function* () {
    const file = `${yield* folder}/file`
    writeFileSync(file, Buffer.alloc(size))
    const body = yield* Effect.promise(() => openAsBlob(file))
    writeFileSync(file, "other")
    expect(yield* failure({ body })).toMatchObject({ reason: "RequestBody", method: "POST", path: "/a" })
  })
)

it.scopedLive.each([1, 1_100_000])("a Blob that is longer than its size of %d is not passed off as whole", (size) =>
  Effect.gen(function* () {
    const body = Object.defineProperty(new Blob([new Uint8Array(size), "more"]), "size", { value: size })
    expect((yield* failure({ body })).message).toMatch(/longer than its size.*send a stream/)
  })
)

it.scopedLive("a stream that someone else has read is refused before anything is sent", () =>
  Effect.gen(function* () {
    const locked = new Blob(["a"]).stream()
    locked.getReader()
    const ended = Readable.from(["a"])
    yield* Effect.promise(() => ended.toArray())
    for (const body of [locked, ended]) {
      const error = yield* failure({ body })
      expect([error.reason, error.unprocessed]).toEqual(["RequestBody", true])
      expect(error.message).toMatch(/only once/)
    }
  })
)

it.scopedLive("a source that has stalled is stopped, and does not keep its pool from closing", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => request.once("data", () => response.writeHead(413).end()))
    const node = new PassThrough()
    node.write("a")
    let cancelled = false
    const web = new ReadableStream({
      start: (controller) => controller.enqueue(Buffer.from("a")),
      cancel: () => {
        cancelled = true
        return new Promise(() => {})
      }
    })
    async function* stalled() {
      yield "a"
      await new Promise(() => {})
    }
    for (const body of [node, web, stalled()]) {
      const response = yield* Effect.scoped(Effect.flatMap(poolOf(), (pool) => pool.post(url, { body })))
      expect(response.status).toBe(413)
    }
    expect([node.destroyed, cancelled]).toEqual([true, true])
  })
)

it.scopedLive("a form may pass the 4 GiB that Node 20 allows a Blob", () =>
  Effect.gen(function* () {
    const file = new File([new Uint8Array(2 ** 20)], "f")
    const body = new FormData()
    for (let count = 0; count < 4097; count++) body.append("f", file)
    const { url } = yield* httpServer((request, response) =>
      response.writeHead(413, { declared: request.headers["content-length"] }).end()
    )
    const response = yield* (yield* poolOf()).post(url, { body })
    expect(Number(response.headers.get("declared"))).toBeGreaterThan(2 ** 32)
  })
)

it.scopedLive("a Blob that is accepted early is sent to its end before its pool closes", () =>
  Effect.gen(function* () {
    let report = (_size) => {}
    const received = new Promise((resolve) => (report = resolve))
    const { url } = yield* httpServer((request, response) => {
      let size = 0
      request.on("data", (piece) => (size += piece.length))
      request.socket.on("close", () => report(size))
      response.end()
    })
    const body = new Blob(Array(40).fill(new Uint8Array(65536)))
    yield* Effect.scoped(Effect.flatMap(poolOf(), (pool) => pool.put(url, { body })))
    expect(yield* Effect.promise(() => received)).toBe(body.size)
  })
)

it.scopedLive("a form with progress keeps its type and its length", () =>
  Effect.gen(function* () {
    const form = new FormData()
    form.append("file", new Blob(["abc"]), "a.txt")
    const reports = []
    const { url, seen } = yield* recording()
    const body = Progress.upload(form, (progress) => Effect.sync(() => reports.push(progress)))
    yield* (yield* poolOf()).post(url, { body })
    const [{ headers, body: bytes }] = seen
    const parsed = yield* Effect.promise(() => new Response(bytes, { headers }).formData())
    expect([parsed.get("file").size, headers["content-length"]]).toEqual([3, String(bytes.length)])
    expect(reports.at(-1)).toEqual({ bytes: bytes.length, total: bytes.length })
  })
)

it.scopedLive("a default content-type does not leave the body of a started GET open", () =>
  Effect.gen(function* () {
    const { url, seen } = yield* recording()
    const pool = yield* poolOf({ headers: { "content-type": "application/json" } })
    yield* (yield* pool.start({ method: "GET", url })).response
    const posted = yield* pool.start({ method: "POST", url })
    yield* Effect.andThen(posted.end(), posted.response)
    expect(seen.map(({ headers }) => headers["content-type"])).toEqual([undefined, "application/json"])
  })
)

it.scopedLive("a Redacted that has been wiped is refused by name", () =>
  Effect.gen(function* () {
    const key = Redacted.make("k")
    Redacted.unsafeWipe(key)
    expect((yield* failure({ form: { key } })).message).toMatch(/form.key is a Redacted that has been wiped/)
  })
)
