/** An app that makes one GET to the URL that it is given, and prints the body: on a pool, and on `FetchHttpClient`. */
import { buildSync } from "esbuild"

const ours = (effect: number) => {
  const gun = effect === 3 ? "effect-gun" : "effect-gun/v4"
  return `
import * as Effect from "effect/Effect"
import { Pool } from "${gun}"
import { NodeGun } from "${gun}/node"

const program = Effect.gen(function* () {
  const pool = yield* Pool.make()
  console.log(yield* (yield* pool.get(process.argv[2])).text)
})
await program.pipe(Effect.scoped, Effect.provide(NodeGun.layer), Effect.runPromise)
`
}

const peer = (effect: number) => {
  const http = effect === 3 ? "@effect/platform" : "effect/http"
  return `
import * as Effect from "effect/Effect"
import * as FetchHttpClient from "${http}/FetchHttpClient"
import * as HttpClient from "${http}/HttpClient"

const program = Effect.gen(function* () {
  console.log(yield* (yield* HttpClient.get(process.argv[2])).text)
})
await program.pipe(Effect.provide(FetchHttpClient.layer), Effect.runPromise)
`
}

/** Both import Effect's modules one by one. Its barrels would add the same weight to each, and flatter the ratio. */
export const ONE_GET = { ours, peer }

/** An app as one file, for Node. */
export const bundle = (main: string, minify = true) =>
  buildSync({
    entryPoints: [main],
    bundle: true,
    minify,
    platform: "node",
    format: "esm",
    write: false,
    logLevel: "error"
  }).outputFiles[0]
