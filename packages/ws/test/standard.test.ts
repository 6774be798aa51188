import { AsyncLocalStorage } from "node:async_hooks"
import { once } from "node:events"
import { inspect } from "node:util"
import { Socket } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Scope, TestClock, Tracer } from "effect"
import { NodeGun } from "effect-gun/node"
import { CookieJar } from "tough-cookie"
import { EFFECT } from "../../../test/support/version.js"
import { wsServer } from "../../../test/support/webSocketServers.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { settle } from "./rig.js"

const URL = "ws://example.test/feed"
const MIB = 1024 * 1024

const eventOf = (socket, type) => new Promise((resolve) => socket.addEventListener(type, resolve, { once: true }))

/** Listens from now, and not from when the Effect is run. */
const next = (socket, type) => {
  const event = eventOf(socket, type)
  return Effect.promise(() => event)
}

const opened = (options?, peerOptions?) =>
  Effect.gen(function* () {
    const net = yield* network()
    const scope = yield* Effect.acquireRelease(Scope.make(), (scope) =>
      Effect.forkDaemon(Scope.close(scope, Exit.void))
    )
    const Class = yield* net.provide(Scope.extend(WebSocket.standard(options), scope))
    const socket = new Class(URL)
    const [open, error, closed] = ["open", "error", "close"].map((type) => next(socket, type))
    const server = yield* net.acceptWebSocket(peerOptions)
    yield* open
    return { net, Class, socket, server, error, closed, leave: Scope.close(scope, Exit.void) }
  })

/** A Blob whose bytes come when the test says so. */
const slowBlob = (text) => {
  const blob = new Blob([text])
  const control = {}
  const bytes = new Promise((resolve, reject) => {
    Object.assign(control, { arrive: () => resolve(new TextEncoder().encode(text).buffer), reject })
  })
  return Object.assign(blob, control, { arrayBuffer: () => bytes })
}

it.scoped("the class's headers and cookies are sent, under a socket's own, and are not printed", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const cookies = new CookieJar()
    const Class = yield* net.provide(WebSocket.standard({ cookies, headers: { authorization: "secret", "x-a": "1" } }))
    const first = new Class(URL)
    yield* net.acceptWebSocket({ headers: { "set-cookie": "id=7" } })
    const socket = yield* Effect.map(next(first, "open"), () => new Class(URL, { headers: { "X-A": "2" } }))
    const { headers } = (yield* net.acceptWebSocket()).request
    expect(["authorization", "x-a", "cookie"].map((name) => headers.get(name))).toEqual(["secret", "2", "id=7"])
    expect(inspect(socket, { depth: 9, showHidden: true })).not.toContain("secret")
  })
)

it.scoped("bad options fail at once, whoever reads them", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const bad = [
      { protocols: [] },
      { keepalive: -1 },
      { tsl: {} },
      { maxBufferedAmount: 0 },
      { headers: { "a b": "" } }
    ]
    for (const options of bad) {
      expect((yield* Effect.flip(net.provide(WebSocket.standard(options)))).reason).toBe("InvalidOptions")
    }
  })
)

it.scoped("an error event carries the typed error", () =>
  Effect.gen(function* () {
    const { error, closed } = yield* opened({ keepalive: "1 second" }, { silent: true })
    yield* TestClock.adjust("2 seconds")
    const event = yield* error
    expect(event.error).toMatchObject({ _tag: "DownError", reason: "Keepalive" })
    expect(event.message).toBe(event.error.message)
    expect(yield* closed).toMatchObject({ code: 1006, wasClean: false })
  })
)

it.scoped("close while connecting is CLOSING at once, fires nothing in that call, and drops the connection", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const socket = new (yield* net.provide(WebSocket.standard()))(URL)
    const peer = yield* net.accept
    socket.close()
    expect(socket.readyState).toBe(2)
    expect((yield* next(socket, "error")).error.reason).toBe("Closed")
    yield* peer.closed
  })
)

it.scoped("each message is a task, so a loop that awaits them one by one misses none", () =>
  Effect.gen(function* () {
    const { socket, server } = yield* opened()
    const reading = (async () => [(await eventOf(socket, "message")).data, (await eventOf(socket, "message")).data])()
    yield* Effect.zipRight(server.send("a"), server.send("b"))
    expect(yield* Effect.promise(() => reading)).toEqual(["a", "b"])
  })
)

it.scoped("a Blob holds back later messages and the close, and bytes are copied as they are sent", () =>
  Effect.gen(function* () {
    const { socket, server, closed } = yield* opened()
    const [blob, bytes] = [slowBlob("b"), Uint8Array.of(1)]
    socket.send(blob)
    socket.send(bytes)
    bytes.fill(9)
    socket.close(4000)
    yield* settle
    expect([socket.readyState, socket.bufferedAmount]).toEqual([2, 2])
    blob.arrive()
    expect([...(yield* server.receive), ...(yield* server.receive)]).toEqual([98, 1])
    expect(yield* closed).toMatchObject({ code: 4000, wasClean: true })
    socket.send("never")
    expect(socket.bufferedAmount).toBe(5)
  })
)

it.scoped("a Blob that cannot be read fails the socket, and nothing after it is sent", () =>
  Effect.gen(function* () {
    const { socket, server, error } = yield* opened()
    const blob = slowBlob("b")
    socket.send(blob)
    socket.send("after")
    blob.reject("gone")
    expect((yield* error).error).toMatchObject({ reason: "RequestBody", cause: "gone" })
    expect(Exit.isFailure(yield* Effect.exit(server.receive))).toBe(true)
  })
)

/** A socket to a real server, which is not reading. */
const unheard = (options?) =>
  Effect.gen(function* () {
    const { url, webSockets } = yield* wsServer()
    const accepted = once(webSockets, "connection")
    const socket = new (yield* Effect.provide(WebSocket.standard(options), NodeGun.layer))(url)
    yield* next(socket, "open")
    const [peer] = yield* Effect.promise(() => accepted)
    peer.removeAllListeners("message").pause()
    return { socket, peer }
  })

it.scoped("bufferedAmount stays up while the server does not read, and past its limit the socket fails", () =>
  Effect.gen(function* () {
    const { socket } = yield* unheard({ maxBufferedAmount: 6 * MIB })
    socket.send(new Uint8Array(32 * MIB))
    yield* settle
    expect([socket.readyState, socket.bufferedAmount]).toEqual([1, 32 * MIB])
    socket.send("too much")
    const { error } = yield* next(socket, "error")
    expect(error).toMatchObject({ reason: "Limit", message: expect.stringMatching(/maxBufferedAmount/) })
  })
)

it.scoped("closingTimeout does not cut off messages that are still leaving", () =>
  Effect.gen(function* () {
    const { socket, peer } = yield* unheard()
    const closed = next(socket, "close")
    for (let count = 0; count < 4; count++) socket.send(new Uint8Array(24 * MIB))
    socket.close(1000)
    for (let count = 0; count < 3; count++) {
      yield* TestClock.adjust("4 seconds")
      peer.resume()
      yield* Effect.promise(() => once(peer, "message"))
      peer.pause()
    }
    peer.resume()
    expect(yield* closed).toMatchObject({ code: 1000, wasClean: true })
    expect(socket.bufferedAmount).toBe(0)
  })
)

it.scoped("leaving the Scope closes each socket with 1001 after its messages, and later ones fail", () =>
  Effect.gen(function* () {
    const { net, Class, socket, server, closed, leave } = yield* opened()
    const connecting = new Class(URL)
    yield* net.accept
    socket.send(new Blob(["last"]))
    yield* leave
    expect([socket.readyState, connecting.readyState]).toEqual([3, 3])
    expect(yield* server.receive).toHaveLength(4)
    expect(yield* closed).toMatchObject({ code: 1001, wasClean: true })
    expect((yield* next(new Class(URL), "error")).error).toMatchObject({ reason: "Closed", unprocessed: true })
    expect(yield* net.attempts).toHaveLength(2)
  })
)

it.scoped("leaving the Scope waits no longer than closingTimeout for a Blob, and dies as it was not sent", () =>
  Effect.gen(function* () {
    const { socket, error, leave } = yield* opened({ closingTimeout: "1 second" })
    socket.send(slowBlob("never"))
    const leaving = yield* Effect.fork(leave)
    yield* Effect.zipRight(settle, TestClock.adjust("1 second"))
    expect((yield* Fiber.await(leaving))._tag).toBe("Failure")
    expect((yield* error).error.message).toMatch(/closingTimeout/)
  })
)

it.scoped("a socket has the span and async context of whoever constructs it", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const parents = []
    const real = yield* Effect.tracer
    const tracer = Tracer.make({
      context: (run) => run(),
      span: (...given) => {
        const span = real.span(...given)
        if (span.name === "effect-gun.connect") parents.push(span.parent.value?.name)
        return span
      }
    })
    const making = Effect.withSpan(WebSocket.standard(), "start-up")
    const Class = yield* net.provide(Effect.provide(making, Layer.setTracer(tracer)))
    const storage = new AsyncLocalStorage()
    const construct = (tenant) => storage.run(tenant, () => new Class(URL))
    const inFiber = yield* Effect.withSpan(
      Effect.sync(() => construct("a")),
      "checkout"
    )
    const outside = yield* Effect.promise(() => Promise.resolve().then(() => construct("b")))
    const seen = [inFiber, outside].map(
      (socket) => new Promise((resolve) => (socket.onopen = () => resolve(storage.getStore())))
    )
    yield* Effect.zipRight(net.acceptWebSocket(), net.acceptWebSocket())
    expect(yield* Effect.promise(() => Promise.all(seen))).toEqual(["a", "b"])
    expect(parents).toEqual(["checkout", undefined])
  })
)

/** Reads a platform Socket to its close, in the way of this version of Effect. */
const readInto = (socket, received) =>
  EFFECT === 3
    ? socket.runRaw((data) => void received.push(data))
    : Effect.flatMap(socket.reader, ({ pull }) => Effect.forever(Effect.map(pull, (all) => received.push(...all))))

it.scoped("Effect's makeWebSocket runs on layerConstructor, with text and bytes in order", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const provided = yield* net.provide(Layer.build(WebSocket.layerConstructor({ headers: { "x-key": "k" } })))
    const socket = yield* Effect.provide(Socket.makeWebSocket(URL, { protocols: "chat" }), provided)
    const received = []
    const reading = yield* Effect.fork(Effect.flip(Effect.scoped(readInto(socket, received))))
    const server = yield* net.acceptWebSocket({ protocol: "chat" })
    const writer = yield* socket.writer
    yield* (writer.write ?? writer)("hello")
    expect([server.request.headers.get("x-key"), yield* server.receive]).toEqual(["k", "hello"])
    const sent = [Uint8Array.of(1), "two", new Uint8Array(100_000)]
    yield* Effect.forEach(sent, server.send)
    yield* server.close(4000)
    const error = yield* Fiber.join(reading)
    expect(error.code ?? error.reason.code).toBe(4000)
    expect(received).toEqual(sent)
  })
)

it.scoped("pause holds messages and the close that follows them, until resume", () =>
  Effect.gen(function* () {
    const { socket, server, closed } = yield* opened()
    const received = []
    socket.onmessage = ({ data }) => received.push(data)
    socket.pause()
    yield* Effect.zipRight(server.send("a"), server.close(1000))
    yield* settle
    expect([received, socket.readyState]).toEqual([[], 1])
    socket.resume()
    yield* closed
    expect(received).toEqual(["a"])
  })
)
