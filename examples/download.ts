/** Downloads a file with progress. The server hangs up halfway, and the download resumes by itself. */
import { FileSystem } from "@effect/platform"
import { NodeFileSystem, NodeRuntime } from "@effect/platform-node"
import { Console, Effect } from "effect"
import { Pool } from "effect-gun"
import { NodeFile, NodeGun } from "effect-gun/node"
import { http1Server } from "./support/server.js"

Effect.gen(function* () {
  const fs = yield* FileSystem.FileSystem
  const folder = yield* fs.makeTempDirectoryScoped()
  const pool = yield* Pool.make({ baseUrl: yield* http1Server })

  const saved = yield* NodeFile.download(pool, "/archive.bin", `${folder}/archive.bin`, {
    onProgress: ({ bytes, total }) => Console.log(`${bytes} of ${total} bytes`)
  })
  yield* Console.log(`saved ${saved.bytes} bytes, ending with ${saved.headers.get("content-range")}`)
}).pipe(Effect.scoped, Effect.provide([NodeGun.layer, NodeFileSystem.layer]), NodeRuntime.runMain)
