import { randomBytes } from "node:crypto"
import { mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import { Effect, Schedule } from "effect"
import { Pool } from "effect-gun"
import { NodeFile, NodeGun } from "effect-gun/node"
import { ca } from "../support/certs.js"
import { nginx } from "../support/nginx.js"

const [OLD, NEW] = [randomBytes(1 << 20), randomBytes(1 << 20)]

it.scopedLive.each(["http1", "http2"])("downloads from nginx over %s", (protocol) =>
  Effect.gen(function* () {
    // Only a first request is slow, so that it can be caught partway.
    const server = 'gzip on; gzip_types text/plain; if ($http_range = "") { set $limit_rate 64k; }'
    const site = yield* nginx({ files: { "a.bin": OLD }, server })
    const options = { baseUrl: site.https, tls: { ca }, protocols: [protocol], decompress: true, failOnStatus: true }
    const pool = yield* Effect.provide(Pool.make(options), NodeGun.layer)
    const folder = join(site.root, "saved")
    const file = join(folder, "a.bin")
    mkdirSync(folder)
    const stopEarly = { onProgress: ({ bytes }) => (bytes > 0 ? Effect.fail("stop") : Effect.void) }

    expect(yield* Effect.flip(NodeFile.download(pool, "/absent", file))).toMatchObject({ status: 404 })

    let killed = false
    const restart = Effect.promise(async () => {
      killed = true
      await site.kill()
      await site.start()
    })
    const onProgress = ({ bytes }) => (bytes > 0 && !killed ? restart : Effect.void)
    const resumed = yield* NodeFile.download(pool, "/a.bin", file, { onProgress, retry: Schedule.recurs(3) })
    expect(resumed.headers.get("content-range")).toMatch(/^bytes [1-9]\d*-1048575\/1048576$/)
    expect(readFileSync(file).equals(OLD)).toBe(true)

    expect(yield* Effect.flip(NodeFile.download(pool, "/a.bin", file, stopEarly))).toBe("stop")
    expect((yield* NodeFile.download(pool, "/a.bin", file)).headers.get("content-range")).toBeDefined()
    expect(readFileSync(file).equals(OLD)).toBe(true)

    yield* Effect.flip(NodeFile.download(pool, "/a.bin", file, stopEarly))
    writeFileSync(join(site.root, "a.bin"), NEW)
    utimesSync(join(site.root, "a.bin"), 1e9, 1e9)
    expect((yield* NodeFile.download(pool, "/a.bin", file)).headers.get("content-range")).toBeUndefined()
    expect([readFileSync(file).equals(NEW), readdirSync(folder)]).toEqual([true, ["a.bin"]])
  })
)
