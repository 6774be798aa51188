/** The servers that the benchmark talks to, each in its own process. */
import { readFileSync, rmSync, truncateSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { Effect } from "effect"
import { microsocks, tinyproxy } from "../test/support/debianProxies.js"
import { nginx } from "../test/support/nginx.js"
import { freePorts, startProcess } from "../test/support/process.js"
import { check, MIB, pattern, SMALL, times } from "./content.js"

export const LARGE = 256 * MIB
export const HUGE = 2048 * MIB

const withHeaders = (count) =>
  `location = /headers${count} { ${times(count, (_, at) => `add_header x-field-${at} value-${at};`).join(" ")} return 200 ${SMALL}; }`

export const startServers = (launcher: Array<string>) =>
  Effect.gen(function* () {
    const large = pattern(LARGE)
    const site = yield* nginx({
      launcher,
      files: { large, tenth: large.subarray(0, Math.floor(LARGE / 10)), huge: "" },
      http: "keepalive_requests 100000000; keepalive_timeout 600; http2_max_concurrent_streams 2000; sendfile on;",
      server: `location = /small { return 200 ${SMALL}; } ${withHeaders(100)} ${withHeaders(1000)}
        location = /upload { dav_methods PUT; client_max_body_size 0; client_body_buffer_size 8m; }`
    })
    truncateSync(join(site.root, "huge"), HUGE)

    const [port] = yield* Effect.promise(() => freePorts(1))
    const script = fileURLToPath(new URL("wsServer.js", import.meta.url))
    yield* Effect.acquireRelease(
      Effect.promise(() => startProcess([...launcher, process.execPath, script, `${port}`], port)),
      (running) => Effect.promise(() => running.stop())
    )
    return {
      ...site,
      ws: `ws://127.0.0.1:${port}`,
      proxies: [yield* tinyproxy(), yield* microsocks()],
      checkUpload: () => {
        const stored = join(site.root, "upload")
        check(readFileSync(stored).equals(large), "the stored upload")
        rmSync(stored)
      }
    }
  })
