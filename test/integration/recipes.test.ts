/** What the recipes promise beyond the happy paths that `npm start` shows. */
import { EventEmitter, once } from "node:events"
import * as net from "node:net"
import { fileURLToPath } from "node:url"
import { Code } from "@connectrpc/connect"
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Stream, TestClock } from "effect"
import { Connection, Middleware, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { limit } from "../../examples/concurrencyLimit.js"
import { greeterAt } from "../../examples/connect.js"
import * as gateway from "../../examples/gateway.js"
import { greeter } from "../../examples/support/servers.js"
import { settle } from "../support/mock.js"
import { h2cServer, httpServer, listen } from "../support/servers.js"

const test = (name, body, scoped = it.scoped) => scoped(name, () => Effect.provide(Effect.gen(body), NodeGun.layer))

const eventOf = (emitter, name) => {
  const event = once(emitter, name)
  return Effect.promise(() => event)
}

/** A server whose requests the test answers by hand. */
const byHand = (serve = httpServer) =>
  Effect.gen(function* () {
    const arrivals = new EventEmitter()
    const all = []
    const { url } = yield* serve((request, response) => arrivals.emit("request", all.push({ request, response })))
    const nth = (at) =>
      Effect.suspend(() => (all[at] ? Effect.succeed(all[at]) : Effect.zipRight(eventOf(arrivals, "request"), nth(at))))
    return { url, all, nth }
  })

const throughGateway = Effect.gen(function* () {
  const backend = yield* byHand()
  const { url } = yield* httpServer(yield* gateway.main(backend.url))
  return { backend, url, client: yield* Connection.open(url) }
})

test("the gateway streams both ways at once, and drops hop-by-hop headers in both", function* () {
  const { backend, client } = yield* throughGateway
  const headers = { connection: "X-Hop", "x-hop": "1", "proxy-authorization": "a", te: "trailers", "x-kept": "1" }
  const exchange = yield* client.start({ method: "POST", path: "/a?b=%20", headers })
  yield* exchange.write("first")
  const { request, response } = yield* backend.nth(0)
  expect(String(yield* eventOf(request, "data"))).toBe("first")
  expect([request.url, request.headers["x-kept"]]).toEqual(["/a?b=%20", "1"])
  expect(["x-hop", "proxy-authorization", "te"].filter((name) => name in request.headers)).toEqual([])
  response.writeHead(201, { connection: "x-back", "x-back": "1", "set-cookie": ["a=1", "b=2"] })
  request.pipe(response)
  yield* exchange.write("second")
  const answer = yield* exchange.response
  yield* exchange.end()
  expect([answer.status, answer.headers.get("x-back"), answer.headers.getAll("set-cookie")]).toEqual([
    201,
    undefined,
    ["a=1", "b=2"]
  ])
  expect(yield* answer.text).toBe("second")
})

// On the live Clock, as HTTP/1.1 gives a cancelled response a moment to end before it drops the socket.
for (const moment of ["before the answer", "during the answer"]) {
  test(
    `a client that leaves the gateway ${moment} cancels its request to the backend`,
    function* () {
      const { backend, client } = yield* throughGateway
      const exchange = yield* client.start({ method: "GET", path: "/" })
      const { request, response } = yield* backend.nth(0)
      expect(request.headers["transfer-encoding"]).toBeUndefined()
      const closed = eventOf(response, "close")
      if (moment === "during the answer")
        yield* Effect.zipRight(
          Effect.sync(() => response.write("a")),
          exchange.response
        )
      yield* client.close
      yield* closed
      expect(response.writableEnded).toBe(false)
    },
    it.scopedLive
  )
}

test("a backend that hangs up gives the gateway's client a 502, or a body that is cut", function* () {
  const { backend, url } = yield* throughGateway
  const pool = yield* Pool.make()
  const uploading = yield* Effect.fork(pool.post(url, { body: Stream.concat(Stream.make("a"), Stream.never) }))
  ;(yield* backend.nth(0)).request.socket.destroy()
  expect((yield* Fiber.join(uploading)).status).toBe(502)
  const asking = yield* Effect.fork(pool.get(url))
  const { response } = yield* backend.nth(1)
  response.write("half")
  const answer = yield* Fiber.join(asking)
  response.destroy()
  expect((yield* Effect.flip(answer.text))._tag).toBe("DownError")
})

test("a full URL as the target does not lead the gateway to another server", function* () {
  const { backend, url } = yield* throughGateway
  const other = yield* byHand()
  const socket = net.connect(new URL(url).port, "127.0.0.1")
  socket.write(`GET ${other.url}/ HTTP/1.1\r\nhost: a\r\n\r\n`)
  expect((yield* backend.nth(0)).request.url).toBe(`/${other.url}/`)
  socket.destroy()
})

const ENDINGS = {
  "its body has come, though nobody reads it": (response) => Effect.sync(() => response.end()),
  "its body is cut": (response) => Effect.sync(() => response.destroy()),
  "it is cancelled": (_, answer) => answer.cancel,
  "its Stream is left": (_, answer) => Stream.runHead(answer.stream)
}

for (const [ending, end] of Object.entries(ENDINGS)) {
  test(`a request keeps its permit until ${ending}`, function* () {
    const server = yield* byHand()
    const pool = yield* Pool.make({ attemptMiddleware: [yield* limit(1)] })
    const first = yield* Effect.fork(pool.get(server.url))
    const { response } = yield* server.nth(0)
    response.write("a")
    const answer = yield* Fiber.join(first)
    const [gaveUp] = [
      yield* Effect.fork(pool.get(`${server.url}/gave-up`)),
      yield* Effect.fork(pool.get(`${server.url}/next`))
    ]
    yield* settle
    expect((yield* pool.stats).connections).toBe(1)
    yield* Fiber.interrupt(gaveUp)
    yield* end(response, answer)
    expect((yield* server.nth(1)).request.url).toBe("/next")
  })
}

test("Middleware.finished takes nothing from a response, has no timeout, and can be interrupted harmlessly", function* () {
  const server = yield* byHand()
  const made = Middleware.respond({ body: "made" })
  yield* Middleware.finished(made)
  expect(yield* made.text).toBe("made")
  const asking = yield* Effect.fork((yield* Pool.make()).get(server.url))
  const { response } = yield* server.nth(0)
  response.write("a")
  const answer = yield* Fiber.join(asking)
  const watching = yield* Effect.fork(Middleware.finished(answer))
  yield* Effect.zipRight(settle, TestClock.adjust("1 hour"))
  expect(Exit.isInterrupted(yield* Fiber.interrupt(watching))).toBe(true)
  response.end("b")
  yield* Middleware.finished(answer)
  expect(yield* answer.text).toBe("ab")
})

const PROTO = fileURLToPath(new URL("../../examples/greeter.proto", import.meta.url))

const codeOf = (call) =>
  Effect.promise(() =>
    call.then(
      () => undefined,
      ({ code }) => code
    )
  )

test("a Connect stream is answered message by message, while it is still sending", function* () {
  const client = yield* greeterAt(yield* greeter(PROTO))
  const heard = new EventEmitter()
  async function* people() {
    for (const name of ["a", "b", "c"]) {
      const answered = once(heard, "answer")
      yield { name }
      await answered
    }
  }
  const texts = []
  yield* Effect.promise(async () => {
    for await (const { text } of client.greetEach(people())) heard.emit("answer", texts.push(text))
  })
  expect(texts).toEqual(["Hello, a", "Hello, b", "Hello, c"])
})

for (const moment of ["before the headers", "after the headers"]) {
  test(`a Connect call that is aborted ${moment} is Canceled, and resets its stream`, function* () {
    const server = yield* byHand(h2cServer)
    const client = yield* greeterAt(server.url)
    const controller = new AbortController()
    const code = yield* Effect.fork(codeOf(client.greet({ name: "a" }, { signal: controller.signal })))
    const { response } = yield* server.nth(0)
    const closed = eventOf(response, "close")
    if (moment === "after the headers") {
      yield* Effect.async(
        (resume) =>
          void response.writeHead(200, { "content-type": "application/grpc" }).write("\0", () => resume(settle))
      )
    }
    controller.abort()
    expect(yield* Fiber.join(code)).toBe(Code.Canceled)
    yield* closed
  })
}

test("a Connect call is DeadlineExceeded on a silent server, and Unavailable on one that hangs up", function* () {
  const silent = yield* greeterAt((yield* byHand(h2cServer)).url)
  expect(yield* codeOf(silent.greet({ name: "a" }, { timeoutMs: 20 }))).toBe(Code.DeadlineExceeded)
  const { port } = yield* listen(net.createServer((socket) => socket.destroy()))
  const gone = yield* greeterAt(`http://127.0.0.1:${port}`)
  expect(yield* codeOf(gone.greet({ name: "a" }))).toBe(Code.Unavailable)
})
