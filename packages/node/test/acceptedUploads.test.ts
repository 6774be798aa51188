/** An upload that got an early 2xx arrives whole, or its program does not end as a success. */
import { once } from "node:events"
import * as http from "node:http"
import * as http2 from "node:http2"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Stream } from "effect"
import { Connection, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { endsUndelivered } from "../../../test/support/undelivered.js"

setFlagsFromString("--expose-gc")
const collect = runInNewContext("gc")
const turn = Effect.promise(() => new Promise(setImmediate))

const until = (test) =>
  Effect.gen(function* () {
    while (!(yield* test)) yield* turn
  })

/** The server answers at once. It ends its response then for "/whole", and otherwise with the request. */
const setUp = (protocol, options = {}) =>
  Effect.gen(function* () {
    const received = withResolvers()
    const sockets = []
    const server = (protocol === "http1" ? http : http2).createServer((request, response) => {
      let size = 0
      request.on("error", () => {})
      request.on("data", (bytes) => {
        size += bytes.length
        if (request.url !== "/echo") return
        request.pause()
        response.write(bytes, () => setImmediate(() => request.resume()))
      })
      request.on("close", () => received.resolve(size))
      request.on("end", () => response.end())
      response.writeHead(200, request.url === "/whole" ? { "content-length": 2 } : {})
      response.write("ok")
      if (request.url === "/whole" && protocol === "http2") response.end()
    })
    server.on("connection", (socket) => sockets.push(socket))
    yield* Effect.promise(() => once(server.listen(0, "127.0.0.1"), "listening"))
    yield* Effect.addFinalizer(() => Effect.sync(() => server.close()))
    const url = `http://127.0.0.1:${server.address().port}`
    const gate = yield* Deferred.make()
    const body = Stream.concat(Stream.make("first"), Stream.fromEffect(Deferred.await(gate)))
    return {
      url,
      gate,
      body,
      open: Effect.provide(Pool.make({ baseUrl: url, protocols: [protocol], ...options }), NodeGun.layer),
      size: Effect.promise(() => received.promise),
      drop: Effect.sync(() => {
        for (const socket of sockets) socket.destroy()
      })
    }
  })

const withResolvers = () => {
  let resolve: unknown
  return { promise: new Promise((given) => (resolve = given)), resolve }
}

const idle = (pool) => until(Effect.map(pool.stats, ({ active }) => active === 0))
const collectGarbage = Effect.promise(async () => collect()).pipe(Effect.andThen(turn), Effect.repeatN(4))

describe.each(["http1", "http2"])("on %s", (protocol) => {
  it.scopedLive.each([
    ["closed by Pool.scoped", (pool, body) => Effect.scoped(Pool.scoped(pool.post("/", { body })))],
    [
      "that of a fetch, and unread",
      (pool, body) => {
        const init = { method: "POST", body: Stream.toReadableStream(Stream.encodeText(body)), duplex: "half" }
        return Effect.promise(async () => (await pool.fetch("/", init)).body)
      }
    ],
    ["collected", (pool, body) => Effect.andThen(Effect.asVoid(pool.post("/", { body })), collectGarbage)]
  ])("an upload arrives whole though its response is %s", ([, send]) =>
    Effect.gen(function* () {
      const { open, body, gate, size } = yield* setUp(protocol)
      yield* Effect.scoped(
        Effect.flatMap(open, (pool) => Effect.andThen(send(pool, body), Deferred.succeed(gate, "second")))
      )
      expect(yield* size).toBe(11)
    })
  )

  it.scopedLive.each([70_000, 20_000_000])(
    "leaving the Scope delivers all of %d bytes to a server whose echo is unread",
    (length) =>
      Effect.gen(function* () {
        const { open, body, gate, size } = yield* setUp(protocol)
        const send = (pool) =>
          Effect.andThen(pool.post("/echo", { body }), Deferred.succeed(gate, new Uint8Array(length)))
        yield* Effect.scoped(Effect.flatMap(open, send))
        expect(yield* size).toBe(length + 5)
      })
  )

  describe.each(["/whole", "/open"])("an upload to %s", (path) => {
    it.scopedLive.each([
      ["shutdownTimeout", (_, pool) => pool.shutdown],
      ["its Stream", ({ gate }) => Deferred.fail(gate, new Error("no disk"))],
      ["the loss of its socket", ({ drop }) => drop]
    ])("that is cut by %s fails the Scope", ([, cut]) =>
      Effect.gen(function* () {
        const made = yield* setUp(protocol, { shutdownTimeout: 1 })
        const pool = yield* made.open
        yield* pool.post(path, { body: made.body })
        yield* cut(made, pool)
        yield* idle(pool)
      }).pipe(endsUndelivered)
    )

    it.scopedLive("that its user closes is no loss", () =>
      Effect.gen(function* () {
        const { url, body } = yield* setUp(protocol)
        const exit = yield* Effect.gen(function* () {
          const connection = yield* Connection.open(url, { protocols: [protocol] })
          yield* connection.post(path, { body })
          yield* connection.close
        }).pipe(Effect.scoped, Effect.provide(NodeGun.layer), Effect.exit)
        expect(Exit.isSuccess(exit)).toBe(true)
      })
    )
  })

  it.scopedLive.each(["write", "end"])("an exchange's %s fails if its socket was lost after a whole 2xx", (step) =>
    Effect.gen(function* () {
      const { open, url, drop } = yield* setUp(protocol)
      const pool = yield* open
      const exchange = yield* pool.start({ method: "POST", url: `${url}/whole` })
      yield* exchange.write("first")
      yield* exchange.body
      yield* Effect.andThen(drop, idle(pool))
      const error = yield* Effect.flip(step === "end" ? exchange.end() : exchange.write("second"))
      expect(error).toMatchObject({ _tag: "DownError", unprocessed: false })
    })
  )

  it.scopedLive("a failure that a late reader gets is not reported again", () =>
    Effect.gen(function* () {
      const { open, body, gate } = yield* setUp(protocol)
      const read = Effect.gen(function* () {
        const pool = yield* open
        const response = yield* pool.post("/", { body })
        yield* Deferred.fail(gate, new Error("no disk"))
        yield* idle(pool)
        return yield* Effect.flip(response.text)
      })
      expect(yield* Effect.scoped(read)).toMatchObject({ reason: "RequestBody" })
    })
  )
})
