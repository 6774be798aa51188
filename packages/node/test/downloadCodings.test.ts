/** A download with a `content-encoding` is saved as its name and type promise. */
import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { brotliCompressSync, gzipSync } from "node:zlib"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { Connection, HttpCache } from "effect-gun"
import { NodeFile, NodeGun } from "effect-gun/node"
import { OLD, scene, serving } from "./downloads.js"

const PACKED = gzipSync(OLD)
const FILES = { plain: OLD, packed: PACKED }

const coded = (coding, type, content, odd?) =>
  serving({ content, headers: { etag: '"1"', "content-encoding": coding, "content-type": type }, ...odd })

const OCTETS = "application/octet-stream"

it.scopedLive.each([
  ["report.csv", "/a", "plain", 1, coded("gzip", "text/csv", PACKED)],
  ["report.csv", "/report.csv.gz", "plain", 1, coded("gzip", "application/gzip", PACKED)],
  ["app.tar.gz", "/a", "packed", 1, coded("gzip", "application/x-tar", PACKED)],
  ["APP.TGZ", "/a", "packed", 1, coded("x-gzip", OCTETS, PACKED)],
  ["app.tar.gz", "/a", "packed", 2, coded("gzip", "application/gzip", gzipSync(PACKED))],
  ["app.tar.gz", "/a", "packed", 2, coded("br", "application/gzip", brotliCompressSync(PACKED))],
  ["app.tar.gz", "/a", "packed", 1, serving({ content: PACKED })],
  ["app-1.2", "/a", "packed", 2, coded("gzip", "application/gzip", PACKED)],
  ["app.tmp", "/app.tar.gz?key=1", "packed", 2, coded("gzip", OCTETS, PACKED)],
  ["app.tmp", "/a", "packed", 3, coded("gzip", "application/gzip", gzipSync(PACKED))],
  ["app.tmp", "/a", "plain", 1, coded("gzip", OCTETS, PACKED)],
  ["report.csv", "/a", "plain", 1, coded("utf-8", "text/csv", OLD)]
])("%s from %s is saved %s, in %i requests (case %#)", ([name, path, expected, requests, answer]) =>
  Effect.gen(function* () {
    for (const options of [{}, { cache: yield* HttpCache.make(), middleware: [(request, next) => next(request)] }]) {
      const site = yield* scene([answer], options)
      const file = join(site.folder, name)
      const reports = []
      const onProgress = (progress) => Effect.sync(() => reports.push(progress))
      const { bytes } = yield* NodeFile.download(site.pool, site.url + path, file, { onProgress })
      expect([readFileSync(file).equals(FILES[expected]), bytes]).toEqual([true, FILES[expected].length])
      expect(site.requests.length).toBeLessThanOrEqual(requests)
      expect(reports.findIndex(({ bytes, total }) => bytes >= total)).toBe(reports.length - 1)
    }
  })
)

it.scopedLive.each(["gzip", "br", "compress"])("an empty file that is labelled %s is saved", (coding) =>
  Effect.gen(function* () {
    const site = yield* scene([coded(coding, "text/csv", Buffer.alloc(0))])
    expect((yield* site.download()).bytes).toBe(0)
    site.expectSaved(Buffer.alloc(0))
  })
)

it.scopedLive("the download's own decompress decodes even an archive", () =>
  Effect.gen(function* () {
    const site = yield* scene([coded("gzip", "application/gzip", PACKED)])
    yield* site.download({ decompress: true })
    site.expectSaved(OLD)
  })
)

it.scopedLive("a compression that cannot be undone fails, unless the body is wanted as it is sent", () =>
  Effect.gen(function* () {
    const site = yield* scene([coded("compress", "text/csv", PACKED)])
    expect(yield* Effect.flip(site.download())).toMatchObject({
      reason: "Decode",
      message: expect.stringContaining("compress")
    })
    expect([readdirSync(site.folder), site.requests.length]).toEqual([[], 1])
    yield* site.download({ decompress: false })
    site.expectSaved(PACKED)
  })
)

it.scopedLive("a server that would compress on request is resumed, on a pool with no options", () =>
  Effect.gen(function* () {
    const negotiating = (odd?) => (request, response) =>
      (/gzip/.test(request.headers["accept-encoding"]) ? coded("gzip", "text/csv", PACKED, odd) : serving(odd))(
        request,
        response
      )
    const site = yield* scene([negotiating({ cut: 40000 }), negotiating()])
    yield* site.download()
    expect(site.starts()).toEqual([0, 40000])
    site.expectSaved(OLD)
  })
)

it.scopedLive("an archive that is cut within its first bytes is not taken as whole", () =>
  Effect.gen(function* () {
    const site = yield* scene([coded("gzip", OCTETS, PACKED, { cut: 5 })])
    const error = yield* Effect.flip(
      NodeFile.download(site.pool, site.url, join(site.folder, "a.gz"), { retry: false })
    )
    expect([error._tag, readdirSync(site.folder)]).toEqual(["DownError", []])
  })
)

it.scopedLive("a download that times out or is interrupted at an archive's first bytes lets go of its socket", () =>
  Effect.gen(function* () {
    const closes = []
    let onAnswered = () => {}
    const stalling = (request, response) => {
      closes.push(new Promise((resolve) => request.socket.on("close", resolve)))
      coded("gzip", OCTETS, PACKED, { stall: 5 })(request, response)
    }
    const noting = (request, next) => Effect.tap(next(request), () => Effect.sync(() => onAnswered()))
    const site = yield* scene([stalling], { middleware: [noting] })
    const download = (timeout) =>
      NodeFile.download(site.pool, site.url, join(site.folder, "a.gz"), { timeout, retry: false })
    expect((yield* Effect.flip(download(300)))._tag).toBe("TimeoutError")
    const answered = new Promise((resolve) => {
      onAnswered = () => setImmediate(resolve)
    })
    const fiber = yield* Effect.fork(download(false))
    yield* Effect.promise(() => answered)
    yield* Fiber.interrupt(fiber)
    expect(yield* Effect.promise(() => Promise.all(closes))).toHaveLength(2)
  })
)

it.scopedLive.each([
  ["r.csv", {}, "plain"],
  ["r.tar.gz", {}, "packed"],
  ["r.csv", { decompress: false }, "packed"]
])("%s on a connection with %j is saved %s, in one request", ([name, options, expected]) =>
  Effect.gen(function* () {
    const site = yield* scene([coded("gzip", "text/csv", PACKED)])
    const connection = yield* Effect.provide(Connection.open(site.url, options), NodeGun.layer)
    const file = join(site.folder, name)
    yield* NodeFile.download(connection, "/a", file)
    expect([readFileSync(file).equals(FILES[expected]), site.requests.length]).toEqual([true, 1])
  })
)
