/** Each way to send a request, through the pool's middleware. */
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { GunHttpClient, Middleware } from "effect-gun"
import { NodeFile, NodeGun } from "effect-gun/node"
import { livePool } from "../../packages/core/test/pools.js"
import { tempFolder } from "../support/process.js"
import { httpServer } from "../support/servers.js"

const onLayer = (layer, url) =>
  Effect.provide(
    Effect.flatMap(HttpClient.get(url), (response) => response.text),
    layer
  )

/** Each gives the body as text, and fails with what its own error carries. */
const WAYS = {
  fetch: (options, url) =>
    Effect.flatMap(livePool(options), (pool) =>
      Effect.tryPromise({
        try: () => pool.fetch(url).then((response) => response.text()),
        catch: (error) => error.cause
      })
    ),
  layer: (options, url) => Effect.mapError(onLayer(NodeGun.layerHttpClient(options), url), (error) => error.cause),
  layerFromPool: (options, url) =>
    Effect.flatMap(livePool(options), (pool) =>
      Effect.mapError(onLayer(GunHttpClient.layerFromPool(pool), url), (error) => error.cause)
    ),
  download: (options, url) =>
    Effect.gen(function* () {
      const folder = yield* Effect.acquireRelease(Effect.sync(tempFolder), ({ remove }) => Effect.sync(remove))
      yield* NodeFile.download(yield* livePool(options), url, join(folder.path, "a"))
      return readFileSync(join(folder.path, "a"), "utf8")
    })
}

const site = httpServer(({ url, headers }, response) =>
  url === "/moved"
    ? response.writeHead(302, { location: "/" }).end()
    : response.end(`${headers.outer} ${headers.inner}`)
)

const counting = (name, count = 0) =>
  Middleware.make((request, next) => next(request.with({ headers: { [name]: ++count } })))
const answering = (body, headers?) => () => Effect.succeed(Middleware.respond({ body, headers }))
const shouting = Middleware.make((request, next) =>
  Effect.map(next(request), ({ stream }) =>
    Middleware.respond({ body: Stream.map(stream, (piece) => Buffer.from(piece).toString().toUpperCase()) })
  )
)

describe.each(Object.entries(WAYS))("%s", (_, send) => {
  it.scopedLive("passes through middleware once, and attemptMiddleware for each redirect", () =>
    Effect.gen(function* () {
      const options = { maxRedirects: 1, middleware: [counting("outer")], attemptMiddleware: [counting("inner")] }
      expect(yield* send(options, `${(yield* site).url}/moved`)).toBe("1 2")
    })
  )

  describe.each(["middleware", "attemptMiddleware"])("from %s", (place) => {
    it.scopedLive.each([
      ["text", answering("é"), "é"],
      ["no body", answering(undefined), ""],
      ["bytes with an etag", answering(Uint8Array.of(97), { etag: '"1"' }), "a"],
      ["a Stream with an etag", answering(Stream.make("a", Uint8Array.of(98)), { etag: '"1"' }), "ab"],
      ["a Stream around the server's", shouting, "UNDEFINED UNDEFINED"]
    ])("reads a made response of %s", ([, middleware, text]) =>
      Effect.gen(function* () {
        expect(yield* send({ [place]: [middleware] }, (yield* site).url)).toBe(text)
      })
    )

    it.scopedLive("carries a middleware's error as it is, and a made Stream's as a cause", () =>
      Effect.gen(function* () {
        const [{ url }, own] = [yield* site, { _tag: "Denied" }]
        expect(yield* Effect.flip(send({ [place]: [() => Effect.fail(own)] }, url))).toEqual(own)
        const broken = answering(Stream.concat(Stream.make("a"), Stream.fail(own)))
        expect(yield* Effect.flip(send({ [place]: [broken] }, url))).toMatchObject({ reason: "Decode", cause: own })
      })
    )
  })
})
