/** The servers that the benchmark talks to, each in its own process. */
import { existsSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { gzipSync } from "node:zlib"
import { Effect } from "effect"
import { ca } from "../test/support/certs.js"
import { microsocks, tinyproxy } from "../test/support/debianProxies.js"
import { nginx } from "../test/support/nginx.js"
import { freePorts, startProcess } from "../test/support/process.js"
import { API_JSON, bulk, check, HUGE, LARGE, pattern, SMALL, times } from "./content.js"

/** Each is written when a job first asks for it, so that a run of one row starts quickly. */
const FILES = {
  "/large": () => pattern(LARGE),
  "/tenth": () => pattern(Math.floor(LARGE / 10)),
  "/piece": () => pattern(3800),
  "/api": () => API_JSON,
  "/api.gz": () => gzipSync(API_JSON),
  "/bulk.gz": () => gzipSync(bulk())
}

const withHeaders = (count) =>
  `location = /headers${count} { ${times(count, (_, at) => `add_header x-field-${at} value-${at};`).join(" ")} return 200 ${SMALL}; }`

// Without sendfile, the head and a small body leave in one write.
const ONE_WRITE = "sendfile off; open_file_cache max=8;"
// With the eight that nginx sends for a file, these make a dozen headers.
const API = `${ONE_WRITE} types {} default_type application/json;
  add_header cache-control "private, max-age=0"; add_header vary "accept-encoding, authorization";
  add_header x-request-id $request_id; add_header strict-transport-security "max-age=31536000; includeSubDomains";`
const GZIP = "add_header content-encoding gzip;"

const MOST_REPLICAS = 100

const startServers = (launcher: Array<string>) =>
  Effect.gen(function* () {
    const replicas = (yield* Effect.promise(() => freePorts(MOST_REPLICAS))).map((port) => `127.0.0.1:${port}`)
    const site = yield* nginx({
      launcher,
      files: { huge: "" },
      http: "keepalive_requests 100000000; keepalive_timeout 600; http2_max_concurrent_streams 2000; sendfile on;",
      server: `${replicas.map((address) => `listen ${address};`).join(" ")}
        location = /small { return 200 ${SMALL}; } ${withHeaders(100)} ${withHeaders(1000)}
        location /kept/ { add_header cache-control max-age=3600; return 200 ${SMALL}; }
        location = /piece { ${ONE_WRITE} }
        location = /api { ${API} }
        location = /api.gz { ${API} ${GZIP} }
        location = /bulk.gz { ${GZIP} }
        location = /once { keepalive_timeout 0; return 200 $connection_requests; }
        location = /upload { dav_methods PUT; client_max_body_size 0; client_body_buffer_size 8m; }`
    })
    truncateSync(join(site.root, "huge"), HUGE)

    const [port] = yield* Effect.promise(() => freePorts(1))
    const script = fileURLToPath(new URL("liveServer.js", import.meta.url))
    yield* Effect.acquireRelease(
      Effect.promise(() => startProcess([...launcher, process.execPath, script, `${port}`], port)),
      (running) => Effect.promise(() => running.stop())
    )
    const urls = { http: site.http, https: site.https, h2c: site.h2c, live: `http://127.0.0.1:${port}` }
    const proxies = [yield* tinyproxy(), yield* microsocks()]
    let uploaded: Buffer | undefined

    return {
      /** Readies what a job asks for, and gives the job with its addresses. */
      prepare: (job) => {
        const file = job.path in FILES && join(site.root, job.path)
        if (file && !existsSync(file)) writeFileSync(file, FILES[job.path]())
        const endpoints = job.replicas && replicas.slice(0, job.replicas)
        return {
          ...job,
          endpoints,
          url: urls[job.server],
          ...(job.server === "https" && { ca }),
          proxy: job.proxied && proxies
        }
      },
      /** Checks what a job has left on the server. */
      verify: (job) => {
        if (job.path !== "/upload") return
        const stored = join(site.root, "upload")
        uploaded ??= pattern(LARGE)
        check(readFileSync(stored).equals(uploaded), "the stored upload")
        rmSync(stored)
      }
    }
  })

export const withServers = (launcher: Array<string>, use) =>
  Effect.runPromise(
    Effect.scoped(Effect.flatMap(startServers(launcher), (servers) => Effect.promise(() => use(servers))))
  )
