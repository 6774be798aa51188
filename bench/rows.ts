/** What is compared. `ours` and `peer` name a client in clients/, and the rest of `job` is given to both. */
import { ca } from "../test/support/certs.js"
import { HUGE, LARGE } from "./servers.js"

const KIB = 1024

export const sections = (servers) => {
  const http1 = { url: servers.http, protocol: "http1" }
  const http2 = { url: servers.h2c, protocol: "http2" }
  const small = { lanes: 50, warmUp: 40_000, count: 100_000 }
  const large = { size: LARGE, warmUp: 2, count: 6 }
  const versions = [
    { name: "HTTP/1.1", id: "h1", job: http1, client: "undici", against: "undici" },
    { name: "HTTP/2", id: "h2", job: http2, client: "http2", against: "node:http2" }
  ]
  const row = (id, name, ours, peer, against, job, more = {}) => ({
    id,
    name,
    against,
    ours: { ...job, client: ours },
    peer: { ...job, client: peer },
    ...more
  })
  const echo64 = { url: servers.ws, size: 64, inFlight: 100, warmUp: 200_000, count: 500_000 }
  const echo64k = { url: servers.ws, size: 64 * KIB, inFlight: 8, bufferutil: true, warmUp: 10_000, count: 30_000 }
  const alone = { lanes: 1, inFlight: 1, size: 64, latency: true, warmUp: 30_000, count: 40_000 }
  const slow = { path: "/huge", size: HUGE, sparse: true, slow: true, warmUp: 0, count: 1 }
  const tenfold = (id, name, client, job, one, ten) => ({
    id: `scale-${id}`,
    name,
    ours: { ...job, ...ten, client },
    peer: { ...job, ...one, client }
  })

  return {
    cpu: [
      row(
        "h1",
        "HTTP/1.1, 50 bytes, 50 connections",
        "gun.connections",
        "undici.request",
        "undici `request()`",
        { ...http1, ...small },
        { target: 1 }
      ),
      row(
        "pool",
        "the same through `Pool`",
        "gun.pool",
        "undici.pool",
        "undici `Pool.request()`",
        { ...http1, ...small },
        { target: 0.9 }
      ),
      row(
        "layer",
        "the same through the HttpClient Layer",
        "platform.gun",
        "platform.undici",
        "`layerUndici`",
        { ...http1, ...small, warmUp: 10_000, count: 20_000 },
        { target: 2.5 }
      ),
      row("tls", "HTTP/1.1 over TLS, 50 connections", "gun.connections", "undici.request", "undici `request()`", {
        ...http1,
        ...small,
        url: servers.https,
        ca
      }),
      row(
        "h2",
        "HTTP/2, 50 streams",
        "gun.shared",
        "http2.shared",
        "node:http2",
        { ...http2, ...small },
        { target: 1.5 }
      ),
      ...versions.flatMap(({ name, id, job, client, against }) => {
        const upload = { ...job, ...large, path: "/upload" }
        const stored = { target: 1, after: servers.checkUpload }
        return [
          row(
            `${id}-down`,
            `${name}, 256 MiB download`,
            "gun.download",
            `${client}.download`,
            against,
            { ...job, ...large, path: "/large" },
            { target: 1 }
          ),
          row(`${id}-up`, `${name}, 256 MiB upload`, "gun.upload", `${client}.upload`, against, upload, stored),
          row(
            `${id}-up-pieces`,
            `${name}, that upload in 64 KiB pieces`,
            "gun.upload",
            `${client}.upload`,
            against,
            { ...upload, piece: 64 * KIB },
            { after: servers.checkUpload }
          )
        ]
      }),
      row("ws", "WebSocket echo, 64 bytes, `receive`", "gun.echo", "ws.echo", "`ws`", echo64, { target: 4 }),
      row("ws-stream", "the same through `messages`", "gun.echo", "ws.echo", "`ws`", { ...echo64, stream: true }),
      row("ws-large", "WebSocket echo, 64 KiB, `receive`", "gun.echo", "ws.echo", "`ws` with bufferutil", echo64k, {
        target: 1
      }),
      row("ws-large-stream", "the same through `messages`", "gun.echo", "ws.echo", "`ws` with bufferutil", {
        ...echo64k,
        stream: true
      }),
      row("floor", "the first row, beside the floor", "gun.connections", "bare.connections", "a bare socket", {
        ...http1,
        ...small
      })
    ],
    latency: [
      row("latency-h1", "HTTP/1.1", "gun.shared", "undici.request", "undici `request()`", { ...http1, ...alone }),
      row("latency-h2", "HTTP/2", "gun.shared", "http2.shared", "node:http2", { ...http2, ...alone }),
      row("latency-ws", "WebSocket", "gun.echo", "ws.echo", "`ws`", { url: servers.ws, ...alone })
    ],
    idle: [
      row("idle", "1,000 idle connections", "gun.idle", "undici.idle", "undici `Client`", {
        ...http1,
        memory: true,
        warmUp: 300,
        count: 1000
      })
    ],
    scaling: [
      tenfold(
        "streams",
        "HTTP/2 streams at once: 100 to 1,000",
        "gun.shared",
        { ...http2, warmUp: 40_000, count: 60_000 },
        { lanes: 100 },
        { lanes: 1000, weight: 10 }
      ),
      tenfold(
        "queue",
        "requests queued on one connection: 2,000 to 20,000",
        "gun.shared",
        { ...http1, timeout: 60_000, warmUp: 20_000, count: 60_000 },
        { lanes: 2000 },
        { lanes: 20_000, weight: 10 }
      ),
      ...versions.map(({ name, id, job }) =>
        tenfold(
          `${id}-headers`,
          `${name} response headers: 100 to 1,000`,
          "gun.shared",
          { ...job, lanes: 1, warmUp: 2000, count: 3000 },
          { path: "/headers100" },
          { path: "/headers1000" }
        )
      ),
      tenfold(
        "fragments",
        "WebSocket fragments: 5,000 to 50,000",
        "gun.fragments",
        { url: servers.ws, warmUp: 10, count: 20 },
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
    ],
    slowReader: [
      ...versions.map(({ name, id, job, client, against }) =>
        row(`slow-${id}`, name, "gun.download", `${client}.download`, against, { ...job, ...slow })
      ),
      ...versions.map(({ name, id, job }) => {
        const direct = row(
          `slow-${id}-proxied`,
          `${name} behind two proxies`,
          "gun.download",
          "gun.download",
          "ours, direct",
          { ...job, ...slow }
        )
        return { ...direct, ours: { ...direct.ours, proxy: servers.proxies } }
      })
    ]
  }
}
