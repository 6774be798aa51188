import { getEventListeners, once } from "node:events"
import { setTimeout as sleep, setImmediate as turn } from "node:timers/promises"
import { inspect } from "node:util"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { expect, it } from "@effect/vitest"
import { Effect, Schedule, TestClock } from "effect"
import { readHead } from "../../../test/support/mock.js"
import { PROXY_KINDS, startProxy } from "../../../test/support/proxies.js"
import { h2Server, httpServer } from "../../../test/support/servers.js"
import { livePool, mockPool, URL_A } from "./pools.js"

setFlagsFromString("--expose-gc")
const gc = runInNewContext("gc")

const wait = (pending) => Effect.promise(() => pending)
const rejection = (pending) => wait(pending.then(expect.unreachable, (error) => error))

it.scopedLive("it has the pool's TLS, HTTP/2, baseUrl, headers and retries, and never fails on status", () =>
  Effect.gen(function* () {
    const seen = []
    const { url, accepted } = yield* h2Server((request, response) => {
      seen.push([request.url, request.headers.authorization, request.headers.accept, request.headers["user-agent"]])
      response.writeHead(seen.length === 1 ? 503 : 404).end("gone")
    })
    const other = yield* httpServer((request, response) => response.end(request.headers.authorization ?? "none"))
    const headers = Effect.succeed({ authorization: "t", accept: "a/b" })
    const pool = yield* livePool({
      baseUrl: `${url}/v1`,
      headers,
      failOnStatus: true,
      retryRequests: Schedule.recurs(1)
    })
    const { fetch } = pool
    const response = yield* wait(fetch("/a"))
    expect([response.status, response.statusText, response.url]).toEqual([404, "", `${url}/v1/a`])
    expect([yield* wait(response.text()), accepted(), pool.fetch]).toEqual(["gone", 1, fetch])
    expect(seen).toEqual(Array(2).fill(["/v1/a", "t", "a/b", "effect-gun"]))
    expect(yield* wait(fetch(other.url).then((answer) => answer.text()))).toBe("none")
  })
)

it.scopedLive.each(PROXY_KINDS)("it goes through the pool's proxy: %s", (kind) =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => request.pipe(response))
    const { hop, asked } = yield* startProxy(kind)
    const { fetch } = yield* livePool({ proxy: hop })
    const echoed = yield* wait(fetch(url, { method: "POST", body: "a" }).then((response) => response.text()))
    expect([echoed, asked.length]).toEqual(["a", 1])
  })
)

it.scopedLive("our error is the cause, and no error quotes a credential", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => {
      if (request.url === "/cut") response.write("a", () => request.socket.end())
      else response.writeHead(302, { location: "/" }).end()
    })
    const { fetch } = yield* livePool({ maxRedirects: 1 })
    const closed = yield* Effect.scoped(Effect.map(livePool(), (pool) => pool.fetch))
    for (const [attempt, cause] of [
      [() => fetch(`${url}/cut`).then((response) => response.text()), { _tag: "DownError" }],
      [() => fetch(`${url}/?hunter2`), { reason: "Redirect", message: expect.stringContaining("maxRedirects (1)") }],
      [() => fetch(`${url}/?hunter2`, { redirect: "error" }), { reason: "Redirect" }],
      [() => closed(url), { reason: "Closed" }],
      [() => fetch(url.replace("//", "//a:hunter2@"))],
      [() => fetch("http://[/?hunter2")],
      [() => fetch(url, { headers: { authorization: "hunter2\nx" } })]
    ]) {
      const error = yield* rejection(attempt())
      expect(error).toBeInstanceOf(TypeError)
      if (cause) expect(error.cause).toMatchObject(cause)
      expect(inspect(error, { depth: 9 })).not.toContain("hunter2")
    }
  })
)

it.scoped.each([
  [{}, 300_000, 300_000],
  [{ timeout: 1000 }, 1000, 1000],
  [{ streamTimeout: 1000 }, 300_000, 1000]
])("it waits as long as Node's does, or as the pool was told to: %j", ([options, head, body]) =>
  Effect.gen(function* () {
    const { network, pool } = yield* mockPool(options)
    const endsAfter = (pending, millis, reason) =>
      Effect.gen(function* () {
        let error: Error | undefined
        const ended = pending.catch((thrown) => (error = thrown))
        yield* wait(turn())
        yield* TestClock.adjust(millis - 1)
        expect(error).toBeUndefined()
        yield* TestClock.adjust(1)
        expect((yield* wait(ended)).cause).toMatchObject({ _tag: "TimeoutError", reason })
      })
    const silent = pool.fetch(URL_A)
    yield* network.accept
    yield* endsAfter(silent, head, "Response")

    const stalled = pool.fetch(URL_A)
    const peer = yield* network.accept
    yield* readHead(peer)
    yield* peer.send("HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\na")
    yield* endsAfter((yield* wait(stalled)).text(), body, "Body")
  })
)

it.scopedLive("a body that nobody holds is released, and one that is held still hears its signal", () =>
  Effect.gen(function* () {
    const closed = []
    const { url } = yield* httpServer((request, response) => {
      response.on("close", () => closed.push(request.url)).write("a")
    })
    const { fetch } = yield* livePool()
    const controller = new AbortController()
    const { signal } = controller
    const reader = yield* wait(fetch(new Request(`${url}/held`, { signal })).then(({ body }) => body.getReader()))
    yield* wait(fetch(`${url}/dropped`, { signal }).then(() => {}))
    // A cancelled response has 250 ms to end before its socket is closed, however quick the collections are.
    for (let tries = 0; closed.length === 0 && tries < 50; tries++) yield* wait(sleep(100).then(() => gc()))
    expect(closed).toEqual(["/dropped"])
    controller.abort("why")
    expect(yield* rejection(reader.read())).toBe("why")
  })
)

const collect = Effect.repeatN(
  Effect.promise(() => turn().then(() => gc())),
  2
)

const WAITS = {
  "a reader that has read": async ({ body }) => {
    const reader = body.getReader()
    await reader.read()
    return { outcome: reader.closed.catch((error) => error) }
  },
  "a reader with its own buffer": async ({ body }) => {
    const reader = body.getReader({ mode: "byob" })
    await reader.read(new Uint8Array(8))
    return { outcome: reader.closed.catch((error) => error) }
  },
  "a reader of a clone": (response) => WAITS["a reader that has read"](response.clone()),
  "a reader behind a pipe": ({ body }) =>
    WAITS["a reader that has read"]({ body: body.pipeThrough(new TransformStream()) })
}

it.scopedLive.each(Object.keys(WAITS).flatMap((wait) => ["an abort", "a loss"].map((event) => [wait, event])))(
  "`closed` of %s tells of %s, though nothing holds the reader",
  ([name, event]) =>
    Effect.gen(function* () {
      const { url, server } = yield* httpServer((_, response) => response.write("a"))
      const { fetch } = yield* livePool()
      const controller = new AbortController()
      const { outcome } = yield* wait(
        fetch(url, event === "a loss" ? {} : { signal: controller.signal }).then(WAITS[name])
      )
      yield* collect
      if (event === "a loss") server.closeAllConnections()
      else controller.abort("why")
      expect(yield* wait(outcome)).toEqual(event === "a loss" ? new TypeError("terminated") : "why")
    })
)

it.scopedLive("a reader that is dropped halfway releases its connection, and the signal", () =>
  Effect.gen(function* () {
    let isClosed = false
    const { url } = yield* httpServer((_, response) => response.on("close", () => (isClosed = true)).write("a"))
    const { fetch } = yield* livePool()
    const { signal } = new AbortController()
    yield* wait(fetch(url, { signal }).then(({ body }) => body.getReader().read()))
    for (let tries = 0; !isClosed && tries < 50; tries++) yield* collect
    expect([isClosed, getEventListeners(signal, "abort")]).toEqual([true, []])
  })
)

it.scopedLive("calls that share a signal put one listener on it, and leave none, however they end", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => {
      if (request.url === "/lost") request.socket.destroy()
      else if (request.url === "/cut") response.write("a", () => request.socket.end())
      else response.end("a")
    })
    const { fetch } = yield* livePool()
    const { signal } = new AbortController()
    const endings = [
      () => fetch(url, { signal }).then((response) => response.text()),
      () => fetch(url, { signal }).then((response) => response.body.cancel()),
      () => fetch(url, { signal, method: "HEAD" }),
      () =>
        fetch(url, { signal, method: "POST", body: ReadableStream.from(["a"]), duplex: "half" }).then((r) => r.text()),
      () => fetch(`${url}/lost`, { signal }),
      () => fetch(`${url}/cut`, { signal }).then((response) => response.text())
    ]
    const all = Promise.allSettled([...endings, ...endings].map((call) => call()))
    expect(getEventListeners(signal, "abort")).toHaveLength(1)
    expect((yield* wait(all)).filter(({ status }) => status === "rejected")).toHaveLength(4)
    expect(getEventListeners(signal, "abort")).toEqual([])
  })
)

it.scopedLive("a dispatcher is refused, since its proxy would be bypassed", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer(() => expect.unreachable())
    const { fetch } = yield* livePool()
    expect((yield* rejection(fetch(url, { dispatcher: {} }))).message).toContain("cannot use a dispatcher")
  })
)

it.scopedLive("each side holds the other back, and an abort lets go of the request's stream", () =>
  Effect.gen(function* () {
    const PIECE = new Uint8Array(1 << 16)
    const LIMIT = 2048
    const count = { sent: 0, pulled: 0 }
    const { url, server } = yield* httpServer((request, response) => {
      const flood = () => {
        while (count.sent < LIMIT && ++count.sent && response.write(PIECE));
      }
      if (request.method === "GET") response.on("drain", flood).emit("drain")
    })
    const { fetch } = yield* livePool()
    const controller = new AbortController()
    const events = new EventTarget()
    const body = new ReadableStream({
      pull: (source) => (++count.pulled < LIMIT ? source.enqueue(PIECE) : source.close()),
      cancel: () => void events.dispatchEvent(new Event("cancel"))
    })
    const upload = rejection(fetch(url, { method: "POST", body, duplex: "half", signal: controller.signal }))
    yield* wait(once(server, "request"))
    const reader = (yield* wait(fetch(url))).body.getReader()
    yield* wait(reader.read())
    for (let quiet = 0; quiet < 200; quiet++) {
      const before = count.sent + count.pulled
      yield* wait(turn())
      if (count.sent + count.pulled > before) quiet = 0
    }
    expect(Math.max(count.sent, count.pulled)).toBeLessThan(LIMIT / 2)
    const cancelled = once(events, "cancel")
    controller.abort("why")
    expect(yield* upload).toBe("why")
    yield* wait(Promise.all([cancelled, reader.cancel()]))
  })
)
