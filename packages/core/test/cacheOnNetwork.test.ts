/** A cache before a real server, and beside the features that send or read in their own way. */
import { readFileSync } from "node:fs"
import type { ServerResponse } from "node:http"
import { join } from "node:path"
import { gzipSync } from "node:zlib"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { HttpCache, Middleware } from "effect-gun"
import { NodeFile } from "effect-gun/node"
import { advance, begin } from "../../../test/support/mock.js"
import { tempFolder } from "../../../test/support/process.js"
import { httpServer } from "../../../test/support/servers.js"
import { cachedPool, control, FRESH, outcome } from "./caches.js"
import { livePool } from "./pools.js"

const packed = gzipSync("whole")

it.scopedLive.each([
  ["short of its length", { "content-length": 9 }, (response) => response.write("part", () => response.destroy())],
  ["between chunks", {}, (response) => response.write("part", () => response.destroy())],
  ["inside its coding", { "content-encoding": "gzip" }, (response) => response.end(packed.subarray(0, 14))]
])("a body that is cut %s is not stored", ([, headers, spoil]) =>
  Effect.gen(function* () {
    let requests = 0
    const { url } = yield* httpServer((_, response) =>
      requests++ === 0
        ? spoil(response.writeHead(200, { ...FRESH.headers, ...headers }))
        : response.writeHead(200, { ...FRESH.headers, "content-encoding": "gzip" }).end(packed)
    )
    const get = outcome((yield* livePool({ cache: yield* HttpCache.make(), decompress: true })).get(url))
    yield* Effect.flip(get)
    expect([yield* get, yield* get]).toEqual(["whole", "whole hit"])
  })
)

it.scopedLive("a body that ends only by a close is not stored, since a cut would look the same", () =>
  Effect.gen(function* () {
    const bodies = ["wh", "whole"]
    const head = 'HTTP/1.1 200 OK\r\ncache-control: max-age=60\r\netag: "a"\r\n\r\n'
    const { url } = yield* httpServer(({ socket }) => socket.end(head + bodies.shift()))
    const get = outcome((yield* livePool({ cache: yield* HttpCache.make() })).get(url))
    expect([yield* get, yield* get]).toEqual(["wh", "whole"])
  })
)

it.scoped("the type on a 304 does not change how the stored body is read", () =>
  Effect.gen(function* () {
    const typed = (charset) => control("no-cache", { etag: '"a"', "content-type": `text/html; charset=${charset}` })
    const { get } = yield* cachedPool([
      { ...typed("koi8-r"), body: Uint8Array.of(0xc4) },
      { ...typed("utf-8"), status: 304 }
    ])
    expect([yield* get(), yield* get()]).toEqual(["д", "д revalidated"])
  })
)

it.scopedLive.each([
  ["whole, it is stored", (response) => response.end(packed.subarray(14)), "whole hit"],
  ["cut short, the waiter asks for itself", (response) => response.destroy(), "again"]
])("when the first caller has left and the rest of the body is %s", ([, finish, expected]) =>
  Effect.gen(function* () {
    let first: ServerResponse | undefined
    const { url } = yield* httpServer((_, response) => {
      if (first !== undefined) return response.end("again")
      first = response.writeHead(200, { ...FRESH.headers, "content-encoding": "gzip" })
      first.write(packed.subarray(0, 14))
    })
    const pool = yield* livePool({ cache: yield* HttpCache.make(), decompress: true })
    const response = yield* pool.get(url)
    const waiter = yield* Effect.zipLeft(Effect.fork(outcome(pool.get(url))), Effect.yieldNow())
    yield* response.cancel
    finish(first)
    expect(yield* Fiber.join(waiter)).toBe(expected)
  })
)

it.scopedLive("a download is stored, and the next one is saved from the cache", () =>
  Effect.gen(function* () {
    const body = "0123456789".repeat(50_000)
    const { pool, seen } = yield* cachedPool({ ...control("max-age=60", { etag: '"a"' }), body })
    const folder = yield* Effect.acquireRelease(Effect.sync(tempFolder), ({ remove }) => Effect.sync(remove))
    const files = ["a", "b"].map((name) => join(folder.path, name))
    for (const file of files) yield* NodeFile.download(pool, "/", file)
    expect([seen.length, ...files.map((file) => readFileSync(file, "utf8") === body)]).toEqual([1, true, true])
  })
)

it.scoped("the answer of the try that wins a hedge is stored", () =>
  Effect.gen(function* () {
    const options = { hedge: { after: 100 }, balance: { endpoints: ["one.test:443", "two.test:443"] } }
    const { get } = yield* cachedPool([{ ...FRESH, delay: 1000 }, FRESH], options)
    const first = yield* begin(get())
    yield* Effect.repeatN(advance(100), 10)
    expect([yield* first, yield* get()]).toEqual(["2", "2 hit"])
  })
)

it.scoped("an attemptMiddleware can give a response the lifetime that the server did not", () =>
  Effect.gen(function* () {
    const lasting = (request, next) =>
      Effect.map(next(request), ({ headers, stream }) =>
        Middleware.respond({ headers: [...headers, ["cache-control", "max-age=60"]], body: stream })
      )
    const answer = { headers: { "content-encoding": "gzip" }, body: packed }
    const { get } = yield* cachedPool(answer, { attemptMiddleware: [lasting], decompress: true })
    expect([yield* get(), yield* get()]).toEqual(["whole", "whole hit"])
  })
)
