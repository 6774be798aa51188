/** nginx and the live server, which share the core that the clients do not use. */
import { readFileSync, rmSync, truncateSync } from "node:fs"
import { join } from "node:path"
import { gzipSync } from "node:zlib"
import { ca } from "../test/support/certs.js"
import { startNginx } from "../test/support/nginx.js"
import { freePorts } from "../test/support/process.js"
import * as content from "./content.js"
import { onCore, SERVER_CORE, startServer } from "./processes.js"

const { API_JSON, LARGE, pattern, SMALL, SMALL_PATH, textAt, times } = content

const REPLICAS = 3

const eventsOf = (count: number) => times(count, (_, at) => `data: ${textAt(at)}\n\n`).join("")

const files = () => ({
  huge: "",
  large: pattern(LARGE),
  piece: pattern(3800),
  api: API_JSON,
  pages: API_JSON,
  "api.gz": gzipSync(API_JSON),
  lines: times(500, (_, at) => `${textAt(at)}\n`).join(""),
  ...Object.fromEntries([10, 500, 5000].map((count) => [`events${count}`, eventsOf(count)]))
})

const links = times(content.MOST_PAGES - 1, (_, at) => `${at + 2} '</pages?left=${at + 1}>; rel="next"';`)

const HTTP = `keepalive_requests 100000000; keepalive_timeout 600; http2_max_concurrent_streams 2000;
  open_file_cache max=16; map $arg_left $next_page { ${links.join(" ")} }`

// With those that nginx sends for any file, these make a dozen headers.
const API = `types {} default_type application/json; add_header x-protocol $server_protocol;
  add_header cache-control "private, max-age=0"; add_header vary "accept-encoding, authorization";
  add_header x-request-id $request_id; add_header strict-transport-security "max-age=31536000; includeSubDomains";`

// Only large files use sendfile, so that the head and a small body leave in one write.
const LOCATIONS = `
  location = ${SMALL_PATH} { return 200 ${SMALL}; }
  location = /private { if ($http_authorization != "${content.AUTHORIZATION}") { return 401; } return 200 ${SMALL}; }
  location = /missing { return 404 ${SMALL}; }
  location = /moved { return 302 ${SMALL_PATH}; }
  location = /kept { add_header cache-control max-age=3600; return 200 ${SMALL}; }
  location = /session { add_header set-cookie "${content.COOKIE}; Path=/; HttpOnly"; return 200 $http_cookie; }
  location = /orders { default_type application/json; return 200 '{"received":$content_length}'; }
  location = /once { keepalive_timeout 0; return 200 $connection_requests; }
  location = /api { ${API} }
  location = /api.gz { ${API} add_header content-encoding gzip; }
  location = /pages { ${API} add_header link $next_page; }
  location = /lines { default_type application/x-ndjson; }
  location /events { default_type text/event-stream; }
  location ~ ^/(large|huge)$ { sendfile on; }
  location /upload { dav_methods PUT; client_max_body_size 0; client_body_buffer_size 1m; open_file_cache off; }`

export const startServers = async () => {
  const [port, controlPort, ...replicas] = await freePorts(2 + REPLICAS)
  const endpoints = replicas.map((replica) => `127.0.0.1:${replica}`)
  const live = await startServer("liveServer.js", [port, controlPort])
  const site = await startNginx({
    launcher: onCore(SERVER_CORE),
    files: files(),
    http: HTTP,
    server: endpoints.map((address) => `listen ${address};`).join(" ") + LOCATIONS
  })
  truncateSync(join(site.root, "huge"), content.HUGE)
  const urls = { http: site.http, https: site.https, live: `http://127.0.0.1:${port}` }
  let uploads = 0

  return {
    /** Gives the job with its addresses. */
    prepare: (job) => ({
      ...job,
      url: urls[job.server],
      endpoints,
      controlPort,
      ...(job.server === "https" && { ca }),
      ...(job.upload && { upload: `/upload${uploads++}` })
    }),
    /** Checks what a prepared job has left on the server. */
    verify: (job) => {
      if (!job.upload) return
      const stored = join(site.root, job.upload)
      content.check(readFileSync(stored).equals(pattern(LARGE)), "the stored upload")
      rmSync(stored)
    },
    stop: () => Promise.all([live.stop(), site.stop()])
  }
}
