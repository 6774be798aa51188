/** Uploads a file and a field as multipart/form-data. A large file is streamed from the disk. */
import { openAsBlob } from "node:fs"
import { basename } from "node:path"
import { Console, Effect } from "effect"
import { Pool } from "effect-gun"

export const main = (url: string, file: string) =>
  Effect.gen(function* () {
    const form = new FormData()
    form.set("title", "Year's end")
    form.set("report", yield* Effect.tryPromise(() => openAsBlob(file, { type: "text/csv" })), basename(file))

    const pool = yield* Pool.make({ failOnStatus: true })
    const response = yield* pool.post(url, { body: form })
    yield* Console.log(response.status, yield* response.text)
  }).pipe(Effect.scoped)
