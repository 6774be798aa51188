/**
 * What is compared. A row has `sides`, each a job whose `client` names a function in clients/.
 *
 * - `effects` are the versions that a full run measures. `--effect` runs any row on either.
 * - A peer that does not run on Effect serves both versions from one process, which has Effect 4 loaded. One that
 *   `usesEffect` has a process for each.
 * - A row that is `beside` another runs in that row's rounds, and shares the processes that they have in common.
 * - A row that `isNew` uses what the latest release lacks, and so has no baseline.
 * - `measure` gives one round's figures for a list of jobs. Without one, the jobs take turns.
 */
import { HUGE, LARGE, MOST_PAGES } from "./content.js"
import { FLEET_ROWS } from "./fleet.js"
import { OVERLOAD_ROWS } from "./overload.js"
import { oneByOne, runClient } from "./processes.js"
import { bundleSize, startToExit } from "./wholeApp.js"

const KIB = 1024
const BOTH = { effects: [3, 4] }
const NEW = { isNew: true }

const row = (id: string, name: string, against: string, ours, peer, more = {}) => ({
  ...{ id, name, against, sides: { ours, peer }, effects: [4], unit: "µs" },
  ...more
})

/** Makes rows in which two files of clients/ each do the job in their function of one name. */
const versus = (ours: string, peer: string, against: string) => (id, name, client: string, job, more?) =>
  row(id, name, against, { ...job, client: `${ours}.${client}` }, { ...job, client: `${peer}.${client}` }, more)

const undici = versus("gun", "undici", "undici")
const ws = versus("gunWs", "ws", "`ws`")

const http = { server: "http" }
const https = { server: "https", protocol: "http1" }
const h2 = { server: "https", protocol: "http2" }
const live = { server: "live" }
const many = { lanes: 32 }
const small = { ...http, ...many }
const burst = { ...live, size: 64, lanes: 100 }
const eventsOf = (items: number) => ({ ...http, path: `/events${items}`, items })

const get = undici("get", "small GET", "get", small, BOTH)
const fetched = undici("fetch", "`fetch` and `json()`", "fetch", { ...small, path: "/api" }, BOTH)
const layer = row(
  "layer",
  "`HttpClient` Layer",
  "`layerUndici`",
  { ...small, client: "platform.gun" },
  { ...small, client: "platform.undici" },
  { ...BOTH, usesEffect: true }
)
const stream = undici("stream", "3.8 KB Stream", "download", { ...small, path: "/piece", size: 3800 }, BOTH)
const download = undici("download", "8 MiB download", "download", { ...http, path: "/large", size: LARGE }, BOTH)
const moved = { ...small, path: "/moved" }

const common = [
  get,
  undici("json-h2", "3.8 KB JSON, HTTP/2", "json", { ...h2, ...many, path: "/api" }, BOTH),
  fetched,
  layer,
  undici(
    "everything",
    "GET with everything on",
    "everything",
    { ...small, path: "/private" },
    { ...BOTH, against: "undici" }
  ),
  undici("404", "404 with `failOnStatus`", "missing", { ...small, options: { failOnStatus: true } }, BOTH),
  stream,
  row(
    "forEach",
    "3.8 KB `forEach`",
    "undici",
    { ...stream.sides.ours, client: "gun.downloadByForEach" },
    stream.sides.peer,
    { ...BOTH, beside: "stream" }
  ),
  download,
  undici("upload", "8 MiB upload, TLS", "upload", { ...https, upload: true }, BOTH),
  undici("events", "500 server-sent events", "events", eventsOf(500), BOTH),
  ws("ws-large", "64 KiB WebSocket echo", "echo", { ...live, size: 64 * KIB, lanes: 8 }, BOTH),
  ws("ws-feed", "200 slow WebSockets", "feed", live, BOTH),
  row("self", "control: undici", "undici", { ...get.sides.peer, isTwin: true }, get.sides.peer, {
    ...BOTH,
    ...NEW,
    beside: "get"
  })
]

const more = [
  undici("post", "small JSON POST, TLS", "post", { ...https, ...many }),
  row("redirect", "one redirect", "undici", { ...moved, client: "gun.get" }, { ...moved, client: "undici.redirected" }),
  undici("fetch-signal", "`fetch` with a signal", "fetch", { ...small, path: "/api", signals: true }),
  undici("ndjson", "500 NDJSON lines", "ndjson", { ...http, path: "/lines", items: 500 }),
  undici("json", "3.8 KB JSON, TLS", "json", { ...https, ...many, path: "/api" }),
  undici("gzip", "that JSON gzipped", "json", { ...https, ...many, path: "/api.gz", gzipped: true }),
  undici("multipart", "multipart POST", "multipart", { ...live, ...many }),
  undici("cookies", "cookie jar", "cookies", { ...small, path: "/session" }, { against: "undici, tough-cookie" }),
  undici("cache", "cache hit", "cached", { ...small, path: "/kept" }),
  undici("handshake", "new TLS connection", "handshake", { ...https, lanes: 8 }),
  versus("gun", "http2", "node:http2")("upload-h2", "8 MiB upload, HTTP/2", "upload", { ...h2, upload: true }),
  undici("events-feed", "200 slow event streams", "feed", live),
  ws("ws-burst", "64-byte WebSocket echo", "echo", burst),
  row(
    "ws-standard",
    "standard WebSocket class",
    "undici",
    { ...burst, client: "gunWs.standard" },
    { ...burst, client: "standard.undici" }
  )
]

const TYPED = { ...NEW, usesEffect: true }

const features = [
  undici("pages", "3 `pages`", "pages", { ...small, items: 3 }, NEW),
  undici("pages-large", `${MOST_PAGES} \`pages\``, "pages", { ...http, items: MOST_PAGES }, NEW),
  undici("typed", "10 typed events", "typedEvents", { ...eventsOf(10), ...many }, TYPED),
  undici("typed-large", "5,000 typed events", "typedEvents", eventsOf(5000), TYPED),
  row(
    "typed-layer",
    "those through the Layer",
    "`layerUndici`",
    { ...eventsOf(5000), client: "platform.gun" },
    { ...eventsOf(5000), client: "platform.undici" },
    TYPED
  ),
  ws("call", "64-byte WebSocket call", "call", { ...live, ...many, size: 64 }, TYPED),
  ws("call-large", "64 KiB WebSocket call", "call", { ...live, lanes: 8, size: 64 * KIB }, TYPED)
]

const OPTIONS = {
  deadline: { options: { deadline: "10 seconds" } },
  rateLimit: { options: { rateLimit: { limit: 10_000_000, per: "1 second" } } },
  params: { path: "/users/:id", request: { params: { id: 7 } } }
}

/** Rows of our side of `plain` with an option, against the same without. */
const withOptions = (plain, entry: string, names: Array<string>, jobs = OPTIONS) =>
  names.map((name) =>
    row(`${plain.id}-${name}`, `\`${name}\``, entry, { ...plain.sides.ours, ...jobs[name] }, plain.sides.ours, {
      ...TYPED,
      beside: plain.id
    })
  )

const options = [
  ...withOptions(get, "`pool.get`", ["deadline", "rateLimit", "params"]),
  ...withOptions(download, "8 MiB download", ["deadline", "rateLimit", "params"], {
    ...OPTIONS,
    params: { path: "/:file", request: { params: { file: "large" } } }
  }),
  ...withOptions(fetched, "`pool.fetch`", ["deadline", "rateLimit"]),
  ...withOptions(layer, "Layer", ["deadline", "rateLimit"])
]

const batchOf = (items: number) => ({ ...h2, client: "gun.batch", items })

const growth = [
  row("growth", "100 to 1,000 HTTP/2 streams", "a tenth", batchOf(1000), batchOf(100), { usesEffect: true })
]

const memory = { ...BOTH, measure: oneByOne((job) => runClient("memory.js", job)) }
const oneGet = (id: string, name: string, more) =>
  row(
    id,
    name,
    "`FetchHttpClient`",
    { ...http, client: "ours" },
    { ...http, client: "peer" },
    { ...BOTH, usesEffect: true, ...more }
  )

const footprint = [
  oneGet("start", "one GET, start to exit", { measure: startToExit, unit: "ms", rounds: 7 }),
  oneGet("size", "that app, minified", { measure: bundleSize, unit: "KiB", isExact: true }),
  undici(
    "idle",
    "idle connection",
    "idle",
    { ...http, figure: "kept", warmUp: 200, count: 500 },
    { ...memory, unit: "KiB" }
  ),
  undici(
    "slow-reader",
    "peak, reading 512 MiB slowly",
    "download",
    { ...http, figure: "peak", path: "/huge", size: HUGE, sparse: true, slow: true },
    { ...memory, usesEffect: true, unit: "MiB" }
  )
]

const explore = ["every single fault", "every pair too"].map((name, at) => ({
  id: `explore-${at + 1}`,
  name: `five requests, ${name}`,
  sides: { ours: { alpn: "http/1.1", maxFaults: at + 1 } },
  ...{ ...BOTH, ...NEW, measure: oneByOne((job) => runClient("explore.js", job)) }
}))

const SECTIONS = {
  common,
  more,
  features,
  options,
  growth,
  footprint,
  fleet: FLEET_ROWS,
  overload: OVERLOAD_ROWS,
  explore
}

export const ROWS = Object.entries(SECTIONS).flatMap(([section, rows]) => rows.map((each) => ({ ...each, section })))
