/** What a user keeps of a request that has ended holds nothing else of it. */
import { setImmediate as turn } from "node:timers/promises"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { HttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { GunHttpClient, Middleware } from "effect-gun"
import { httpServer } from "../../../test/support/servers.js"
import { sourceOf } from "../src/internal/client/response/response.js"
import { livePool } from "./pools.js"

setFlagsFromString("--expose-gc")
const gc = runInNewContext("gc")

const MIB = 1024 * 1024
const PAGE = Buffer.alloc(MIB, "x")

const used = Effect.promise(async () => {
  for (let round = 0; round < 4; round++) await turn(gc())
  return process.memoryUsage().arrayBuffers
})

const site = httpServer((request, response) =>
  request.resume().on("end", () => {
    if (request.url === "/lost") request.socket.destroy()
    else if (request.url === "/open") response.write("a")
    else if (request.url === "/cut") response.write("a", () => request.socket.end())
    else response.end(request.url === "/page" ? PAGE : "a")
  })
)

const large = () => new Uint8Array(MIB)
const post = (pool, url, body) => Effect.tap(pool.post(url, { body }), (response) => response.text)
const fetching = (path, keep) => (pool, url) =>
  Effect.promise(() => {
    const controller = new AbortController()
    return keep(pool.fetch(url + path, { method: "POST", body: large(), signal: controller.signal }), controller)
  })
const caught = (pending) => pending.then(expect.unreachable, (error) => error)

const rewrapping = Middleware.make((request, next) =>
  Effect.map(next(request), (response) =>
    Middleware.respond({ body: Stream.map(response.stream, (piece) => request.body && piece) })
  )
)

it.scopedLive.each([
  ["a response, of a large body", (pool, url) => post(pool, url, large())],
  [
    "responses, of small bodies",
    (pool, url) => Effect.forEach(Array(16).fill(url), () => post(pool, url, new Uint8Array(MIB / 16)))
  ],
  ["a response, of a Stream", (pool, url) => post(pool, url, Stream.succeed(large()))],
  [
    "a response that had offered its socket room for a long read",
    (pool, url) =>
      Effect.tap(pool.get(`${url}/open`), (response) => {
        sourceOf(response).body.offerRoom(MIB)
        return response.cancel
      })
  ],
  ["a made response", (pool, url) => post(pool, url, large()), { middleware: [rewrapping] }],
  ["the error of a loss", (pool, url) => Effect.flip(post(pool, `${url}/lost`, large()))],
  ["the error of a bad header", (pool, url) => Effect.flip(pool.post(url, { body: large(), headers: { a: "a\nb" } }))],
  [
    "the error of a reader",
    (pool, url) => Effect.flip(Effect.flatMap(pool.get(`${url}/page`), (response) => response.json))
  ],
  ["an unread response of fetch", fetching("/", (pending) => pending)],
  [
    "a cancelled one",
    fetching("/open", (pending) => pending.then((response) => response.body.cancel().then(() => response)))
  ],
  [
    "one of a Request",
    (pool, url) => Effect.promise(() => pool.fetch(new Request(url, { method: "POST", body: large() })))
  ],
  [
    "the signal that aborted it",
    fetching("/open", (pending, controller) => pending.then(() => controller.abort()).then(() => controller))
  ],
  ["the error of fetch", fetching("/lost", caught)],
  ["the error of its body", fetching("/cut", (pending) => caught(pending.then((response) => response.text())))],
  [
    "the Scope of an HttpClient's request",
    (pool, url) =>
      Effect.flatMap(HttpClient.HttpClient, (client) => HttpClient.withScope(client).get(`${url}/page`)).pipe(
        Effect.flatMap((response) => Effect.asVoid(response.arrayBuffer)),
        Effect.provide(GunHttpClient.layerFromPool(pool))
      )
  ]
])("%s", ([, once, options]) =>
  Effect.gen(function* () {
    const [{ url }, pool] = [yield* site, yield* livePool(options)]
    const kept = [yield* once(pool, url)]
    const before = yield* used
    while (kept.length <= 24) kept.push(yield* once(pool, url))
    expect(((yield* used) - before) / MIB / kept.length).toBeLessThan(0.33)
  })
)
