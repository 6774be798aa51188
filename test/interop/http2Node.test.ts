/** What only HTTP/2 has, against node:http2. The behaviour suite covers the rest with the same server. */
import { randomBytes } from "node:crypto"
import { once } from "node:events"
import { constants, sensitiveHeaders } from "node:http2"
import { expect, it } from "@effect/vitest"
import { openTunnel } from "@effect-gun/core/upgrade"
import { Effect } from "effect"
import { Connection, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { ca } from "../support/certs.js"
import { bodyOf, text } from "../support/mock.js"
import { h2Server } from "../support/servers.js"

const open = (onStream, options = {}) =>
  Effect.gen(function* () {
    const running = yield* h2Server(undefined, options)
    running.server.on("stream", (stream, headers) => {
      stream.on("error", () => {})
      onStream(stream, headers)
    })
    const connection = yield* Effect.provide(Connection.open(running.url, { tls: { ca } }), NodeGun.layer)
    return { ...running, connection }
  })

const answer = (stream, body, headers = {}) => {
  stream.respond({ ":status": 200, ...headers })
  stream.end(body)
}

it.scopedLive("a stream limit of 1 is kept from the first request on", () =>
  Effect.gen(function* () {
    const settings = { maxConcurrentStreams: 1 }
    const { connection } = yield* open((stream) => answer(stream, String(stream.id)), { settings })
    const ids = yield* Effect.replicateEffect(bodyOf(connection.get("/")), 50, { concurrency: "unbounded" })
    expect(ids.map(Number)).toEqual(Array.from({ length: 50 }, (_, index) => index * 2 + 1))
  })
)

it.scopedLive("header blocks that need CONTINUATION pass both ways", () =>
  Effect.gen(function* () {
    const large = randomBytes(30_000).toString("base64")
    const { connection } = yield* open((stream, headers) => answer(stream, "", { "x-large": headers["x-large"] }))
    expect((yield* connection.get("/", { headers: { "x-large": large } })).headers.get("x-large")).toBe(large)
  })
)

it.scopedLive("credentials arrive marked as never indexed", () =>
  Effect.gen(function* () {
    const { connection } = yield* open((stream, headers) => answer(stream, headers[sensitiveHeaders].join()))
    const headers = { authorization: "Bearer x", accept: "*/*", cookie: "a=1" }
    expect(yield* bodyOf(connection.get("/", { headers }))).toBe("authorization,cookie")
  })
)

it.scopedLive("a push for this origin is shown, and one for another is not", () =>
  Effect.gen(function* () {
    const { connection, url } = yield* open((stream) => {
      for (const headers of [{ ":authority": "other.test", ":path": "/foreign" }, { ":path": "/own" }]) {
        stream.pushStream(headers, (_, pushed) =>
          answer(
            pushed.on("error", () => {}),
            headers[":path"]
          )
        )
      }
      answer(stream, "page")
    })
    const page = yield* connection.start({ method: "GET", path: "/" })
    const push = yield* page.next
    expect([push.url, text(yield* push.exchange.body), text(yield* page.body)]).toEqual([`${url}/own`, "/own", "page"])
  })
)

it.scopedLive("a refusal is unprocessed, and another reset is not", () =>
  Effect.gen(function* () {
    const { connection } = yield* open((stream, headers) => stream.close(constants[headers[":path"].slice(1)]))
    const refused = yield* Effect.flip(connection.get("/NGHTTP2_REFUSED_STREAM"))
    expect(refused).toMatchObject({ reason: "Refused", unprocessed: true, code: 7 })
    const reset = yield* Effect.flip(connection.get("/NGHTTP2_INTERNAL_ERROR"))
    expect(reset).toMatchObject({ reason: "Reset", unprocessed: false, code: 2 })
  })
)

it.scopedLive.each(["cancelled", "unread"])("a session that a large %s response has used up is replaced", (how) =>
  Effect.gen(function* () {
    const large = Buffer.alloc(20_000_000)
    const { url, accepted } = yield* h2Server((request, response) => response.end(request.url === "/" ? "ok" : large))
    const pool = yield* Pool.make({ baseUrl: url, tls: { ca } })
    const first = yield* pool.get("/large")
    if (how === "cancelled") yield* first.cancel
    expect(yield* Effect.replicateEffect(bodyOf(pool.get("/")), 5)).toEqual(Array(5).fill("ok"))
    expect(accepted()).toBeLessThanOrEqual(2)
    if (how === "unread") expect((yield* first.bytes).length).toBe(large.length)
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive("after GOAWAY a response finishes on the old connection, and the next request uses a new one", () =>
  Effect.gen(function* () {
    let finish = () => {}
    const { connection, accepted } = yield* open((stream, headers) => {
      if (headers[":path"] === "/next") return answer(stream, "next")
      stream.session.goaway(0, stream.id, Buffer.from("deploying"))
      stream.respond({ ":status": 200 })
      finish = () => stream.end("drained")
    })
    const slow = yield* connection.get("/slow")
    expect([yield* bodyOf(connection.get("/next")), accepted()]).toEqual(["next", 2])
    finish()
    expect(yield* slow.text).toBe("drained")
  })
)

it.scopedLive("a CONNECT tunnel carries a large echo, with a half-close each way", () =>
  Effect.gen(function* () {
    const sent = randomBytes(20 * 1024 * 1024)
    const { connection } = yield* open((stream) => {
      stream.respond({ ":status": 200 })
      stream.pipe(stream)
    })
    const { stream } = yield* openTunnel(connection, { path: "origin.test:443" })
    const pieces = []
    stream.write(sent)
    stream.end()
    const error = yield* Effect.async((resume) =>
      stream.attach({
        onData: (bytes) => pieces.push(Buffer.from(bytes)),
        onDrain: () => {},
        onEnd: () => {},
        onClose: (error) => resume(Effect.succeed(error))
      })
    )
    expect([error, Buffer.concat(pieces).equals(sent)]).toEqual([undefined, true])
  })
)

it.scopedLive("what is written to a tunnel just before end and destroy all arrives", () =>
  Effect.gen(function* () {
    const sent = randomBytes(500_000)
    const { connection, server } = yield* open((stream) => stream.respond({ ":status": 200 }))
    const accepted = once(server, "stream")
    const { stream } = yield* openTunnel(connection, { path: "origin.test:443" })
    stream.write(sent)
    stream.end()
    stream.destroy()
    const received = yield* Effect.promise(async () => Buffer.concat(await (await accepted)[0].toArray()))
    expect(received.equals(sent)).toBe(true)
  })
)
