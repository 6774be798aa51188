/** Downloads a file with progress. After a cut it resumes by itself, and so does a later run after a crash. */
import { Console, Effect } from "effect"
import { Pool } from "effect-gun"
import { NodeFile } from "effect-gun/node"

export const main = (url: string, file: string) =>
  Effect.gen(function* () {
    const pool = yield* Pool.make()
    const saved = yield* NodeFile.download(pool, url, file, {
      onProgress: ({ bytes, total }) => Console.log(`${bytes} of ${total ?? "?"} bytes`)
    })
    yield* Console.log(`saved ${saved.bytes} bytes, ending with ${saved.headers.get("content-range")}`)
  }).pipe(Effect.scoped)
