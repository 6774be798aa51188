/** Downloads a file with progress. The server is held to the pace of the disk. */
import { FileSystem } from "@effect/platform"
import { NodeFileSystem, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Stream } from "effect"
import { Pool, Progress } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { http1Server } from "./support/server.js"

Effect.gen(function* () {
  const fs = yield* FileSystem.FileSystem
  const path = yield* fs.makeTempFileScoped()
  const pool = yield* Pool.make()
  const response = yield* pool.get(`${yield* http1Server}/archive.bin`)

  let shown = 0
  const report = ({ bytes, total = Number.POSITIVE_INFINITY }: Progress.Progress) => {
    const percent = Math.floor((bytes / total) * 4) * 25
    if (percent === shown) return Effect.void
    shown = percent
    return Console.log(`${percent}%`)
  }
  yield* Stream.run(Progress.download(response, report), fs.sink(path))
  yield* Console.log(`saved ${(yield* fs.stat(path)).size} bytes`)
}).pipe(Effect.scoped, Effect.provide([NodeGun.layer, NodeFileSystem.layer]), NodeRuntime.runMain)
