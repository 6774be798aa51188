/** Records an SDK's calls once, and replays them with no network. recording.test.ts does the second half as a test. */
import { readFileSync, writeFileSync } from "node:fs"
import { Console, Effect, Layer } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket, Recording } from "effect-gun/testing"
import OpenAI from "openai"

/** The code to test. */
export const ask = (pool: Pool.Pool, baseURL: string, apiKey: string) =>
  Effect.tryPromise(async (signal) => {
    const sdk = new OpenAI({ baseURL, apiKey, fetch: pool.fetch })
    const messages = [{ role: "user" as const, content: "Hello" }]
    const words = []
    for await (const chunk of await sdk.chat.completions.create({ model: "any", messages, stream: true }, { signal })) {
      words.push(chunk.choices[0]?.delta.content)
    }
    return words.join(" ")
  })

/** Run this once, against the real API. The key does not reach the file. */
export const record = (file: string, baseURL: string, apiKey: string) =>
  Effect.gen(function* () {
    const recording = yield* Recording.make()
    const pool = yield* Pool.make({ attemptMiddleware: [recording.middleware] })
    const answer = yield* ask(pool, baseURL, apiKey)
    writeFileSync(file, JSON.stringify(yield* recording.har, null, 2))
    return answer
  }).pipe(Effect.scoped)

export const replay = (file: string | URL, baseURL: string) =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(Recording.routes(readFileSync(file)))
    const app = Effect.scoped(Effect.flatMap(Pool.make(), (pool) => ask(pool, baseURL, "any key")))
    // `fresh` builds the Layer anew, even inside an app that has NodeGun.layer already.
    return yield* Effect.provide(app, Layer.fresh(Layer.provide(NodeGun.layerWithoutSocket, server.layer)))
  })

export const main = (file: string, baseURL: string, apiKey: string) =>
  Effect.gen(function* () {
    yield* Console.log("recorded:", yield* record(file, baseURL, apiKey))
    yield* Console.log("the file has the key:", readFileSync(file, "utf8").includes(apiKey))
    yield* Console.log("replayed:", yield* replay(file, baseURL))
  })
