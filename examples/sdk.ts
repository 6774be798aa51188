/** An SDK on `pool.fetch`, so that it has the pool's connections, proxies and TLS. */
import { Console, Effect, Stream } from "effect"
import { Pool } from "effect-gun"
import OpenAI from "openai"

export const main = (baseURL: string, apiKey: string) =>
  Effect.gen(function* () {
    const pool = yield* Pool.make()
    const sdk = new OpenAI({ baseURL, apiKey, fetch: pool.fetch })

    const answer = yield* Effect.tryPromise((signal) =>
      sdk.chat.completions.create(
        { model: "any", messages: [{ role: "user", content: "Hello" }], stream: true },
        { signal }
      )
    )
    yield* Stream.fromAsyncIterable(answer, (error) => error).pipe(
      Stream.runForEach((chunk) => Console.log(chunk.choices[0]?.delta.content))
    )
  }).pipe(Effect.scoped)
