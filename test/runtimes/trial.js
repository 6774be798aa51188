// Tries the built package on whatever runtime runs this file, against the loopback servers whose URLs it is given.
import { HttpClient } from "@effect/platform"
import { Effect, Stream } from "effect"
import { Connection, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"

const { http, https, h2c, h2, ws, proxy, ca } = JSON.parse(process.argv[2])
const PAYLOAD = "0123456789".repeat(200_000)

const FAULTY = ["/br/cut", "/br/corrupt", "/gzip/cut", "/gzip/corrupt"]

const mirrored = (url, options, request = { body: PAYLOAD }) =>
  Effect.gen(function* () {
    const connection = yield* Connection.open(url, {
      tls: url.startsWith("https") ? { ca } : undefined,
      retry: false,
      ...options
    })
    return yield* (yield* connection.post("/", request)).text
  })

const echoed = (options) =>
  Effect.flatMap(WebSocket.connect(ws, options), (socket) => Effect.zipRight(socket.send(PAYLOAD), socket.receive))

const trials = {
  "HTTP/1.1": mirrored(http),
  "HTTP/1.1 over TLS": mirrored(https),
  "a streamed body": mirrored(http, {}, { body: Stream.make(PAYLOAD.slice(0, 9), PAYLOAD.slice(9)) }),
  gzip: mirrored(http, { decompress: true }),
  "brotli, twice": Effect.flatMap(Pool.make({ decompress: true }), (pool) => {
    const get = Effect.flatMap(pool.get(`${http}/br`), (response) => response.text)
    return Effect.zipRight(get, get)
  }),
  "cut and corrupt codings fail": Effect.flatMap(Pool.make(), (pool) =>
    Effect.forEach(FAULTY, (path) => Effect.flip(Effect.flatMap(pool.get(http + path), (response) => response.bytes)))
  ).pipe(Effect.map((errors) => errors.every(({ reason }) => reason === "Decode") && PAYLOAD)),
  allowAddress: Effect.map(
    Effect.flip(mirrored(http, { allowAddress: "public" })),
    (error) => error.blocked && PAYLOAD
  ),
  "HTTP/2": mirrored(h2c, { protocols: ["http2"] }),
  "HTTP/2 over TLS": mirrored(h2),
  "TLS through a proxy": mirrored(h2, { proxy }),
  "an unknown certificate is refused": Effect.map(
    Effect.flip(mirrored(https, { tls: {} })),
    (error) => error.reason === "Certificate" && PAYLOAD
  ),
  Pool: Effect.flatMap(Pool.make(), (pool) =>
    Effect.flatMap(pool.post(http, { body: PAYLOAD }), (response) => response.text)
  ),
  HttpClient: HttpClient.get(`${http}/payload`).pipe(
    Effect.flatMap((response) => response.text),
    Effect.provide(NodeGun.layerHttpClient())
  ),
  WebSocket: echoed({}),
  "WebSocket with compression": echoed({ compress: true })
}

for (const [name, trial] of Object.entries(trials)) {
  const outcome = await Effect.runPromise(
    Effect.provide(Effect.scoped(Effect.timeout(trial, "20 seconds")), NodeGun.layer)
  ).then(
    (result) => (result === PAYLOAD ? "ok" : "wrong result"),
    (error) => error.message
  )
  console.log(`${name}: ${outcome}`)
}
