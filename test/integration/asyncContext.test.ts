/** Callers share sockets, whose callbacks run in the async context of whoever opened them. Each must keep its own. */
import { AsyncLocalStorage } from "node:async_hooks"
import { join } from "node:path"
import { gzipSync } from "node:zlib"
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Layer, Queue, Schedule, Scope, Stream } from "effect"
import { Connection, HttpCache, Middleware, Pool, Sse, Tunnel } from "effect-gun"
import { NodeFile, NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { ca } from "../support/certs.js"
import { bodyOf } from "../support/mock.js"
import { tempFolder } from "../support/process.js"
import { h2Server, httpServer } from "../support/servers.js"
import { wsServer } from "../support/webSocketServers.js"

const tenant = new AsyncLocalStorage()
const NAMES = ["a", "b", "c"]

/** Runs an effect as a server's handler would, and gives its result. */
const as = (name, effect) =>
  Effect.promise(() => tenant.run(name, () => Effect.runPromise(Effect.provide(effect, NodeGun.layer))))

const current = Effect.sync(() => tenant.getStore())

/** Each tenant runs `use`, in turn and then side by side. It is in its own context at the end, and at each `look`. */
const eachKeepsItsOwn = (use, concurrencies = [1, NAMES.length]) =>
  Effect.forEach(concurrencies, (concurrency) =>
    Effect.forEach(
      NAMES,
      (name) => {
        const seen = []
        const look = Effect.sync(() => seen.push(tenant.getStore()))
        const used = Effect.scoped(Effect.zipRight(use(look, name), look))
        return Effect.map(as(name, Effect.zipRight(used, look)), () => expect([...new Set(seen)]).toEqual([name]))
      },
      { concurrency }
    )
  )

/** Something that another tenant has made, and that lasts as long as the test. */
const owned = (make) => Effect.flatMap(Effect.scope, (scope) => as("owner", Scope.extend(make, scope)))

const PIECE = new Uint8Array(1 << 20)

const site = (request, response) => {
  request.on("error", () => {})
  const later = (action) => setTimeout(action, 5)
  if (request.url === "/silent") return
  if (request.url === "/reset") return request.stream?.close(2) ?? request.destroy()
  if (request.url === "/busy") return response.writeHead(503).end("busy")
  if (request.url === "/moved") return response.writeHead(302, { location: "/" }).end()
  if (request.url === "/early") return request.once("data", () => response.writeHead(413).end())
  if (request.url === "/gzip") return response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(PIECE))
  request.resume().on("end", () => {
    response.writeHead(200, { "content-type": "text/event-stream" }).write("data: 1\n\n")
    later(() => response.end("data: 2\n\n"))
  })
}

const WAYS = {
  "a response and its body": (pool) => (look) =>
    Effect.flatMap(Effect.zipLeft(pool.get("/"), look), (response) => response.text),
  "a body Stream": (pool) => (look) =>
    Effect.flatMap(pool.get("/"), (response) => Stream.runForEach(response.stream, () => look)),
  forEach: (pool) => (look) => Effect.flatMap(pool.get("/"), (response) => response.forEach(() => look)),
  events: (pool) => (look) => Effect.flatMap(pool.get("/"), (it) => Stream.runForEach(Sse.events(it), () => look)),
  "a decompressed body": (pool) => () => bodyOf(pool.get("/gzip", { decompress: true })),
  "a redirect": (pool) => () => bodyOf(pool.get("/moved", { maxRedirects: 1 })),
  "a timeout": (pool) => () => Effect.flip(pool.get("/silent", { timeout: 20 })),
  "an interruption": (pool) => (look) =>
    Effect.flip(Effect.timeout(Effect.ensuring(pool.get("/silent"), look), "20 millis")),
  "a reset": (pool) => () => Effect.flip(pool.post("/reset")),
  "a refusal that is retried": (pool) => () =>
    Effect.flip(pool.get("/busy", { failOnStatus: true, retryRequests: Schedule.recurs(1) })),
  "an exchange": (pool) => (look) =>
    Effect.gen(function* () {
      const exchange = yield* pool.start({ method: "PUT", url: "/" })
      yield* Effect.repeatN(Effect.zipRight(exchange.write(PIECE), look), 3)
      yield* exchange.end()
      yield* Stream.runForEach(exchange.events, () => look)
    }),
  replyTo: (pool) => (look) =>
    Effect.gen(function* () {
      const replyTo = yield* Queue.bounded(1)
      yield* pool.start({ method: "GET", url: "/", replyTo })
      while (!(yield* Effect.zipLeft(Queue.take(replyTo), look)).event.fin);
    }),
  "an upload Stream and its trailers": (pool) => (look) => {
    const body = Stream.ensuring(Stream.repeatEffect(Effect.as(look, PIECE)).pipe(Stream.take(4)), look)
    return bodyOf(pool.post("/", { body, trailers: Effect.as(look, { "x-done": "1" }) }))
  },
  "an upload Stream that is stopped": (pool) => (look) =>
    Effect.gen(function* () {
      const stopped = yield* Effect.makeLatch()
      const endless = Stream.concat(Stream.succeed("x"), Stream.never)
      const body = Stream.ensuring(endless, Effect.zipRight(look, stopped.open))
      yield* bodyOf(pool.post("/early", { body }))
      yield* stopped.await
    }),
  "fetch, and the body that it sends": (pool) => (look) =>
    Effect.promise(async () => {
      const body = (async function* () {
        for (let piece = 0; piece < 3; piece++) {
          Effect.runSync(look)
          yield PIECE
        }
      })()
      await (await pool.fetch("/", { method: "POST", body, duplex: "half" })).text()
    }),
  "a download": (pool) => (look) =>
    Effect.flatMap(
      Effect.acquireRelease(Effect.sync(tempFolder), (folder) => Effect.sync(folder.remove)),
      ({ path }) => NodeFile.download(pool, "/", join(path, "file"), { onProgress: () => look })
    )
}

describe.each([
  ["HTTP/1.1", httpServer],
  ["HTTP/2", h2Server]
])("on %s", (_, serve) => {
  for (const [name, way] of Object.entries(WAYS)) {
    it.scopedLive(`a caller keeps its async context through ${name}`, () =>
      Effect.gen(function* () {
        const { url } = yield* serve(site)
        const pool = yield* owned(Pool.make({ baseUrl: url, tls: { ca }, maxConnections: 1 }))
        yield* as("owner", bodyOf(pool.get("/")))
        yield* eachKeepsItsOwn(way(pool))
      })
    )
  }

  it.scopedLive("a caller of the HttpClient Layer keeps its async context", () =>
    Effect.gen(function* () {
      const { url } = yield* serve(site)
      const services = yield* owned(Layer.build(NodeGun.layerHttpClient({ tls: { ca } })))
      yield* eachKeepsItsOwn(() => Effect.provide(bodyOf(HttpClient.get(url)), services))
    })
  )
})

const SHARED = {
  "a token": Effect.sync(() => ({ middleware: [Middleware.bearer(Effect.delay(Effect.succeed("token"), 5))] })),
  "a cache": Effect.map(HttpCache.make(), (cache) => ({ cache })),
  "replicas and hedges": Effect.succeed({ balance: true, hedge: { after: 1 } }),
  "default headers": Effect.succeed({ headers: Effect.delay(Effect.succeed({ "x-a": "1" }), 1) })
}

for (const [name, options] of Object.entries(SHARED)) {
  it.scopedLive(`callers who share ${name} keep their async contexts, and so does their middleware`, () =>
    Effect.gen(function* () {
      const { url } = yield* httpServer((request, response) => {
        setTimeout(() => response.setHeader("cache-control", "max-age=60").end("page"), 10)
        strangers += Number(request.headers["x-tenant"] !== request.headers["x-seen"])
      })
      let strangers = 0
      const attemptMiddleware = [(request, next) => next(request.with({ headers: { "x-seen": tenant.getStore() } }))]
      const pool = yield* owned(Effect.flatMap(options, (own) => Pool.make({ ...own, attemptMiddleware })))
      const ask = (look, who) =>
        Effect.flatMap(Effect.zipLeft(pool.get(url, { headers: { "x-tenant": who } }), look), (it) => it.text)
      yield* eachKeepsItsOwn(ask, [NAMES.length, 1])
      expect(strangers).toBe(0)
    })
  )
}

it.scopedLive("those who wait for a connection, ping it or shut it down keep their async contexts", () =>
  Effect.gen(function* () {
    const { url } = yield* h2Server(site)
    const connection = yield* owned(Connection.open(url, { tls: { ca } }))
    yield* eachKeepsItsOwn((look) => Effect.all([connection.awaitUp, look, connection.ping]))
    yield* eachKeepsItsOwn(() => connection.shutdown, [NAMES.length])
  })
)

it.scopedLive("whoever closes a pool keeps its async context, and so does an upload that this stops", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer(site)
    const scope = yield* Scope.make()
    const pool = yield* as("owner", Scope.extend(Pool.make(), scope))
    const begun = yield* Effect.makeLatch()
    let finalizedAs: unknown
    const note = Effect.map(current, (name) => (finalizedAs = name))
    const body = Stream.ensuring(Stream.execute(Effect.zipRight(begun.open, Effect.never)), note)
    const upload = as("a", Effect.zipRight(Effect.flip(pool.post(url, { body })), current))
    const close = as("b", Effect.zipRight(Scope.close(scope, Exit.void), current))
    expect(yield* Effect.all([upload, Effect.zipRight(begun.await, close)], { concurrency: 2 })).toEqual(["a", "b"])
    expect(finalizedAs).toBe("a")
  })
)

for (const open of ["connect", "reconnecting"]) {
  it.scopedLive(`callers who share a WebSocket from ${open} keep their async contexts`, () =>
    Effect.gen(function* () {
      const socket = yield* owned(WebSocket[open]((yield* wsServer()).url))
      yield* eachKeepsItsOwn((look) => Effect.all([socket.send(new Uint8Array(4 << 20)), look, socket.receive]))
      yield* eachKeepsItsOwn(() => Effect.zipRight(socket.send("x"), Stream.runHead(socket.messages)))
      yield* eachKeepsItsOwn(() => socket.close(), [NAMES.length])
    })
  )
}

it.scopedLive("callers who share a tunnel keep their async contexts", () =>
  Effect.gen(function* () {
    const { server, url } = yield* httpServer(site)
    server.on("upgrade", (_, socket) => {
      socket.write("HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n")
      socket.pipe(socket)
    })
    const tunnel = yield* owned(Effect.flatMap(Connection.open(url), (it) => Tunnel.upgrade(it, "/", "echo")))
    yield* eachKeepsItsOwn(() => Effect.zipRight(tunnel.write("x"), Stream.runHead(tunnel.stream)), [1])
  })
)

it.scopedLive("a writer that waits for another caller to open a platform Socket keeps its async context", () =>
  Effect.gen(function* () {
    const socket = yield* owned(WebSocket.toSocket(WebSocket.connect((yield* wsServer()).url)))
    const write = Effect.flatMap(socket.writer, (writer) => writer.write?.("close") ?? writer("close"))
    const read = socket.reader ? Effect.flatMap(socket.reader, ({ pull }) => pull) : socket.run(() => {})
    const writing = as("a", Effect.scoped(Effect.zipRight(write, current)))
    const reading = as("b", Effect.scoped(Effect.zipRight(Effect.ignore(read), current)))
    expect(yield* Effect.all([writing, reading], { concurrency: 2 })).toEqual(["a", "b"])
  })
)
