/**
 * What is compared. `ours.client` and `peer.client` name a client in clients/, and `job` is given to both.
 *
 * - `targets` are by variant. `pairs` is 1 where a figure has no target or hardly varies, to keep a full run short.
 * - A row that is `beside` another runs in that row's rounds, and shares the runs that they have in common.
 * - A row that `isNew` uses options that the latest release lacks, and so has no baseline.
 * - `peerOnEffect` gives each version of Effect a peer's run of its own.
 */
import { HUGE, LARGE } from "./content.js"

const KIB = 1024

const READERS = { forEach: "`forEach`", stream: "Stream" }

/** The ways in which our side of a row runs. */
export const variantsOf = (row) =>
  [3, 4].flatMap((effect) =>
    row.section === "streaming"
      ? Object.entries(READERS).map(([reader, name]) => ({
          id: `${effect}-${reader}`,
          name: `${name}, Effect ${effect}`,
          effect,
          reader
        }))
      : [{ id: `${effect}`, name: `Effect ${effect}`, effect }]
  )

const onBoth = (target: number) => ({ 3: target, 4: target })
const byReader = (target: number, streamOn3?: number | string) => ({
  "3-forEach": target,
  "4-stream": target,
  "3-stream": streamOn3
})

const row = (id: string, name: string, ours: string, [client, against], job, more = {}) => ({
  id,
  name,
  against,
  job,
  ours: { client: ours },
  peer: { client },
  pairs: 3,
  ...more
})

const http1 = { server: "http", protocol: "http1" }
const http2 = { server: "h2c", protocol: "http2" }
const https = { server: "https", protocol: "http1" }
const VERSIONS = [
  { name: "HTTP/1.1", id: "h1", job: http1, peer: (client) => [`undici.${client}`, "undici"] },
  { name: "HTTP/2", id: "h2", job: http2, peer: (client) => [`http2.${client}`, "node:http2"] }
]

const small = { lanes: 50, warmUp: 20_000, count: 25_000 }
const api = { ...https, lanes: 50, warmUp: 10_000, count: 12_000 }
const large = { size: LARGE, warmUp: 2, count: 3 }
// 200 feeds give 8,000 events a second. The warm-up takes each reader past its first 100 waits, which cost more.
const paced = { server: "live", lanes: 200, warmUp: 22_000, count: 12_000 }
const echo64 = { server: "live", size: 64, inFlight: 100, warmUp: 100_000, count: 200_000 }
const echo64k = { server: "live", size: 64 * KIB, inFlight: 8, bufferutil: true, warmUp: 3000, count: 8000 }
const alone = { lanes: 1, inFlight: 1, size: 64, latency: true, warmUp: 10_000, count: 8000 }
const handshakes = { ...https, lanes: 10, warmUp: 400, count: 600 }

const REQUEST = ["undici.request", "undici `request()`"]
const WS = ["ws.echo", "`ws`"]
const BUFFERUTIL = ["ws.echo", "`ws` with bufferutil"]

const streaming = [
  row(
    "sse",
    "200 SSE responses, an event every 25 ms",
    "gun.events",
    ["undici.events", "undici with eventsource-parser"],
    { ...paced, protocol: "http1" },
    { targets: byReader(1, 0.45) }
  ),
  row("feed", "200 WebSockets, a message every 25 ms", "gunWs.feed", ["ws.feed", "`ws`"], paced, {
    targets: byReader(0.95, 0.5)
  }),
  row(
    "feed-deflate",
    "those WebSockets with permessage-deflate",
    "gunWs.feed",
    ["ws.feed", "`ws`"],
    { ...paced, compress: true },
    { targets: byReader(1.2) }
  ),
  row(
    "streamed",
    "3.8 KB responses as streams, 50 connections",
    "gun.streamed",
    ["undici.streamed", "undici `Pool`"],
    { ...http1, ...small, path: "/piece", size: 3800 },
    // A Stream on Effect 3 takes ten times as long, so it gets fewer responses.
    { targets: byReader(1, "no worse"), shorter: { "3-stream": 0.2 } }
  ),
  ...VERSIONS.map(({ name, id, job, peer }) =>
    row(
      `${id}-down`,
      `${name}, 256 MiB download`,
      "gun.download",
      peer("download"),
      { ...job, ...large, path: "/large" },
      { targets: byReader(1.3, "no worse") }
    )
  ),
  row("ws-echo", "WebSocket echo, 64 bytes, 100 in flight", "gunWs.echo", WS, echo64, {
    targets: { ...byReader(5, 1.5), "4-stream": 3 }
  }),
  row("ws-echo-large", "WebSocket echo, 64 KiB", "gunWs.echo", BUFFERUTIL, echo64k, {
    targets: byReader(1, "no worse")
  })
]

const cpu = [
  row(
    "h1",
    "HTTP/1.1, 50 bytes, 50 connections",
    "gun.connections",
    REQUEST,
    { ...http1, ...small },
    { targets: onBoth(1) }
  ),
  row(
    "pool",
    "50 bytes through `Pool`",
    "gun.pool",
    ["undici.pool", "undici `Pool.request()`"],
    { ...http1, ...small },
    { targets: onBoth(0.9) }
  ),
  row(
    "cache-hit",
    "50 bytes from the cache",
    "gun.cached",
    ["undici.cached", "undici's cache"],
    { ...http1, ...small, hits: true, count: 50_000 },
    { targets: onBoth(2), isNew: true }
  ),
  row(
    "cache-miss",
    "50 bytes from a new URL, which the cache stores",
    "gun.cached",
    ["gun.cached", "ours, with no cache"],
    { ...http1, ...small },
    { peer: { client: "gun.cached", uncached: true }, peerOnEffect: true, targets: onBoth(0.8), isNew: true }
  ),
  row(
    "layer",
    "50 bytes through the HttpClient Layer",
    "platform.gun",
    ["platform.undici", "`layerUndici` (Effect 4 on Node 24)"],
    { ...http1, ...small, warmUp: 5000, count: 5000 },
    { targets: { 3: 2.8, 4: 1 }, peerOnEffect: true, node24OnEffect4: true }
  ),
  row(
    "tls",
    "HTTP/1.1 over TLS, 50 bytes, 50 connections",
    "gun.connections",
    REQUEST,
    { ...https, ...small },
    { pairs: 1 }
  ),
  row(
    "json",
    "3.8 KB of JSON over TLS, with a token",
    "gun.json",
    ["undici.json", "undici `Pool`"],
    { ...api, path: "/api" },
    { targets: onBoth(1.3) }
  ),
  row(
    "recommended",
    "that JSON with `Pool.recommended`",
    "gunOptions.recommended",
    ["undici.intercepted", "undici with its redirect, retry and decompress interceptors"],
    { ...api, path: "/api" },
    { targets: onBoth(1.5), isNew: true }
  ),
  row(
    "gzip",
    "that JSON gzipped",
    "gun.json",
    ["undici.json", "undici and `gunzipSync`"],
    { ...api, path: "/api.gz", decompress: true },
    { targets: onBoth(1.1) }
  ),
  row(
    "handshake",
    "a new TLS connection for each request",
    "gun.handshakes",
    ["undici.handshakes", "undici"],
    handshakes,
    { targets: onBoth(1.15) }
  ),
  row(
    "handshake-context",
    "a new TLS connection for each request",
    "gun.handshakes",
    ["undici.handshakesInContext", "undici, given one `secureContext`"],
    handshakes,
    { beside: "handshake", targets: onBoth(0.95) }
  ),
  row(
    "h2",
    "HTTP/2, 50 streams",
    "gun.shared",
    ["http2.shared", "node:http2"],
    { ...http2, ...small },
    { targets: onBoth(1.5) }
  ),
  ...VERSIONS.flatMap(({ name, id, job, peer }) => {
    const upload = { ...job, ...large, path: "/upload" }
    return [
      row(`${id}-up`, `${name}, 256 MiB upload`, "gun.upload", peer("upload"), upload, { targets: onBoth(1) }),
      row(
        `${id}-up-pieces`,
        `${name}, that upload in 64 KiB pieces`,
        "gun.upload",
        peer("upload"),
        { ...upload, piece: 64 * KIB },
        { pairs: 1 }
      )
    ]
  }),
  row(
    "tls-up",
    "HTTP/1.1 over TLS, 256 MiB upload",
    "gun.upload",
    ["undici.upload", "undici"],
    { ...https, ...large, path: "/upload" },
    { targets: onBoth(1) }
  ),
  row("ws", "WebSocket echo, 64 bytes, `receive`", "gunWs.echoByReceive", WS, echo64, {
    targets: onBoth(4),
    beside: "ws-echo"
  }),
  row("ws-large", "WebSocket echo, 64 KiB, `receive`", "gunWs.echoByReceive", BUFFERUTIL, echo64k, {
    targets: onBoth(1),
    beside: "ws-echo-large"
  }),
  row(
    "floor",
    "HTTP/1.1, 50 bytes, beside the floor",
    "gun.connections",
    ["bare.connections", "a bare socket"],
    { ...http1, ...small },
    { beside: "h1" }
  )
]

/** What an option costs: a small request with it, over the same on a pool with none. */
const overPlain = (id: string, name: string, target?: number, more = {}) =>
  row(
    `with-${id}`,
    name,
    "gunOptions.small",
    ["gunOptions.small", "ours, with no options"],
    { ...http1, ...small },
    {
      ours: { client: "gunOptions.small", options: id },
      peerOnEffect: true,
      beside: "options",
      isNew: true,
      targets: target && onBoth(target),
      ...more
    }
  )

const balanced = (replicas: number) => ({ client: "gunOptions.small", options: "balance", replicas })

const options = [
  overPlain("readme", "base URL, headers, `failOnStatus`, redirects and retries", 1.15, { isNew: false }),
  overPlain("middleware", "three middlewares that pass the request on", 1.15),
  overPlain("changing", "three middlewares that each set a header and look at the response"),
  overPlain("bearer", "`Middleware.bearer`"),
  overPlain("timings", "`telemetry.timings`", 1.05),
  overPlain("metrics", "`telemetry.requestMetrics`", 1.15),
  overPlain("balance", "`balance` over five healthy replicas", 1.15, {
    ours: balanced(5),
    peer: { client: "gunOptions.small", options: "baseUrl" },
    against: "ours, with only a base URL"
  }),
  overPlain("replicas", "`balance` over 100 replicas", 1.1, {
    ours: balanced(100),
    peer: balanced(5),
    against: "ours, over five"
  })
]

const latency = [
  row("latency-h1", "HTTP/1.1", "gun.shared", REQUEST, { ...http1, ...alone }),
  row("latency-h2", "HTTP/2", "gun.shared", ["http2.shared", "node:http2"], { ...http2, ...alone }),
  row("latency-ws", "WebSocket", "gunWs.echoByReceive", WS, { server: "live", ...alone })
].map((each) => ({ ...each, targets: onBoth(1.15) }))

const bulk = { stall: true, warmUp: 0, count: 1 }
const bulkMessage = { ...bulk, server: "live", compress: true, bufferutil: true }
const stall = [
  row(
    "stall-receive",
    "receiving a 50 MiB compressed WebSocket message",
    "gunWs.receiveBulk",
    ["ws.receiveBulk", "`ws` with bufferutil"],
    bulkMessage
  ),
  row("stall-send", "sending that message", "gunWs.sendBulk", ["ws.sendBulk", "`ws` with bufferutil"], bulkMessage),
  row("stall-body", "a gzipped body of 50 MiB, read whole", "gun.bulk", ["undici.bulk", "undici and `zlib.gunzip`"], {
    ...http1,
    ...bulk,
    path: "/bulk.gz"
  })
]

const imports = [
  row(
    "import-node",
    "importing `effect-gun` and its `/node`",
    "imports.gun",
    ["imports.platform", "`NodeHttpClient`"],
    { once: true, warmUp: 0, count: 1 },
    { targets: onBoth(1), peerOnEffect: true }
  )
]

const oneGet = (id: string, name: string, app: string, more) =>
  row(id, name, "ours", ["peer", "`FetchHttpClient`"], { ...http1, app, once: true }, { peerOnEffect: true, ...more })

const start = [oneGet("start-get", "an app that makes one GET", "unbundled", { targets: onBoth(1), pairs: 7 })]

const size = [oneGet("size-get", "an app that makes one GET", "bundled", { targets: { 3: 1.9, 4: 4.2 }, pairs: 1 })]

const idle = [
  row(
    "idle-h1",
    "1,000 idle connections",
    "gun.idle",
    ["undici.idle", "undici `Client`"],
    { ...http1, memory: true, warmUp: 300, count: 1000 },
    { targets: onBoth(1.5), pairs: 1 }
  )
]

const tenfold = (id: string, name: string, client: string, job, one, ten, more = { pairs: 1 }) =>
  row(`scale-${id}`, name, client, [client, "ours, on a tenth"], job, {
    ours: { client, ...ten },
    peer: { client, ...one },
    peerOnEffect: true,
    ...more
  })

// An operation is one request however many are in flight, so ten times the work is ten times the operations.
const inFlight = { weight: 10, targets: onBoth(12) }
const scaling = [
  tenfold(
    "streams",
    "HTTP/2 streams at once: 100 to 1,000",
    "gun.shared",
    { ...http2, warmUp: 20_000, count: 30_000 },
    { lanes: 100 },
    { lanes: 1000 },
    inFlight
  ),
  tenfold(
    "queue",
    "requests queued on one connection: 2,000 to 20,000",
    "gun.shared",
    { ...http1, timeout: 60_000, warmUp: 20_000, count: 40_000 },
    { lanes: 2000 },
    { lanes: 20_000 },
    inFlight
  ),
  ...VERSIONS.map(({ name, id, job }) =>
    tenfold(
      `${id}-headers`,
      `${name} response headers: 100 to 1,000`,
      "gun.shared",
      { ...job, lanes: 1, warmUp: 1000, count: 1500 },
      { path: "/headers100" },
      { path: "/headers1000" }
    )
  ),
  tenfold(
    "fragments",
    "WebSocket fragments: 5,000 to 50,000",
    "gunWs.fragments",
    { server: "live", warmUp: 4, count: 8 },
    { fragments: 5000 },
    { fragments: 50_000 }
  ),
  tenfold(
    "body",
    "a buffered body: 25.6 to 256 MiB",
    "gun.download",
    { ...http1, ...large, buffered: true },
    { path: "/tenth", size: Math.floor(LARGE / 10) },
    { path: "/large" }
  )
]

const slow = { path: "/huge", size: HUGE, sparse: true, slow: true, warmUp: 0, count: 1 }
const slowReader = VERSIONS.flatMap(({ name, id, job, peer }) => [
  row(
    `slow-${id}`,
    `${name}, read as a Stream`,
    "gun.download",
    peer("download"),
    { ...job, ...slow },
    { pairs: 1, targets: id === "h2" ? onBoth(1.5) : undefined }
  ),
  row(
    `slow-${id}-forEach`,
    `${name}, read with \`forEach\``,
    "gun.downloadByForEach",
    peer("download"),
    { ...job, ...slow },
    { pairs: 1, targets: id === "h2" ? onBoth(1.5) : undefined, beside: `slow-${id}` }
  ),
  row(
    `slow-${id}-proxied`,
    `${name}, as a Stream behind two proxies`,
    "gun.download",
    ["gun.download", "ours, direct"],
    { ...job, ...slow },
    { ours: { client: "gun.download", proxied: true }, peerOnEffect: true, pairs: 1, beside: `slow-${id}` }
  )
])

export const ROWS = Object.entries({
  streaming,
  cpu,
  options,
  latency,
  stall,
  import: imports,
  start,
  size,
  idle,
  scaling,
  slowReader
}).flatMap(([section, rows]) => rows.map((each) => ({ ...each, section })))
