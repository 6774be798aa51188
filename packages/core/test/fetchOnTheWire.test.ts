/** What a server, or an SDK's retries, can tell of `pool.fetch`. Where Node's `fetch` is the rule, it runs beside ours. */
import { once } from "node:events"
import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { CookieJar } from "effect-gun"
import { readHead } from "../../../test/support/mock.js"
import { freePorts } from "../../../test/support/process.js"
import { h2cServer, httpServer, httpsServer, tcpServer } from "../../../test/support/servers.js"
import { livePool, mockPool, URL_A } from "./pools.js"

const wait = (pending) => Effect.promise(() => pending)
const causeOf = (pending) => pending.then(expect.unreachable, (error) => error.cause)

const echo = httpServer((request, response) => {
  const { url, rawHeaders, headers } = request
  if (url === "/moved") return response.writeHead(302, { location: "/100%?a=%" }).end()
  response.setHeader("set-cookie", `id=${url.length}`).end(JSON.stringify({ url, rawHeaders, cookie: headers.cookie }))
})
const seen = async (pending) => (await pending).json()
const names = async (pending) => (await seen(pending)).rawHeaders.filter((name) => /^(soap|x-)/i.test(name)).sort()

describe("as with Node's", () => {
  const own = { SOAPAction: "a", "X-Two": "b, X-ONE: c", "x-one": "d" }

  it.scopedLive.each([
    ["a bare % stays", async (fetch, url) => (await seen(fetch(`${url}/50%?b=%zz%20`))).url],
    ["also after a redirect", async (fetch, url) => (await fetch(`${url}/moved`)).url],
    ["names in a record keep their case", (fetch, url) => names(fetch(url, { headers: own }))],
    ["and in pairs", (fetch, url) => names(fetch(url, { headers: Object.entries(own) }))],

    [
      "a stale content-length is no fault",
      async (fetch, url) => (await fetch(url, { headers: { "content-length": "5" } })).ok
    ]
  ])("%s", ([, scenario]) =>
    Effect.gen(function* () {
      const [{ url }, pool] = [yield* echo, yield* livePool()]
      expect(yield* wait(scenario(pool.fetch, url))).toEqual(yield* wait(scenario(fetch, url)))
    })
  )

  const raw = (onRequest) => tcpServer((socket) => socket.once("data", () => onRequest(socket)))
  const closedPort = Effect.map(
    Effect.promise(() => freePorts(1)),
    ([port]) => ({ url: `http://127.0.0.1:${port}` })
  )

  it.scopedLive.each([
    ["a refusal", closedPort],
    ["a reset", raw((socket) => socket.resetAndDestroy())],
    ["a close", raw((socket) => socket.end())],
    ["a close in the body", raw((socket) => socket.end("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\npart"))],
    ["an unknown authority", httpsServer(() => {})]
  ])("cause.code of %s", ([, server]) =>
    Effect.gen(function* () {
      const [{ url }, pool] = [yield* server, yield* livePool({ tls: undefined })]
      const [ours, nodes] = yield* wait(
        Promise.all([pool.fetch, fetch].map((f) => causeOf(f(url).then((r) => r.text()))))
      )
      expect(ours).toMatchObject({ code: nodes.code, method: "GET", _tag: expect.any(String) })
      expect(ours.code).toMatch(/^[A-Z_]+$/)
    })
  )
})

it.scopedLive("a numeric code stays", () =>
  Effect.gen(function* () {
    const { url } = yield* h2cServer(({ stream }) => stream.on("error", () => {}).close(11))
    const pool = yield* livePool({ protocols: ["http2"] })
    expect(yield* wait(causeOf(pool.fetch(url)))).toMatchObject({ reason: "Reset", code: 11 })
  })
)

it.scoped("a timeout and a failed lookup have Node's codes", () =>
  Effect.gen(function* () {
    const { network, pool } = yield* mockPool(
      {},
      { onConnect: ({ address }) => (address.host === "b.test" ? "dns" : "accept") }
    )
    expect((yield* wait(causeOf(pool.fetch("http://b.test/")))).code).toBe("ENOTFOUND")
    const silent = causeOf(pool.fetch(URL_A))
    yield* readHead(yield* network.accept)
    yield* TestClock.adjust("300 seconds")
    expect((yield* wait(silent)).code).toBe("UND_ERR_HEADERS_TIMEOUT")
  })
)

it.scopedLive('credentials: "omit" neither sends nor stores cookies', () =>
  Effect.gen(function* () {
    const [{ url }, { fetch }] = [yield* echo, yield* livePool({ cookies: yield* CookieJar.make })]
    yield* wait(seen(fetch(url)))
    expect((yield* wait(seen(fetch(`${url}/other`, { credentials: "omit" })))).cookie).toBeUndefined()
    expect((yield* wait(seen(fetch(url)))).cookie).toBe("id=1")
  })
)

it.scopedLive("http1.transformHeaderName wins over the caller's case", () =>
  Effect.gen(function* () {
    const [{ url }, { fetch }] = [
      yield* echo,
      yield* livePool({ http1: { transformHeaderName: (name) => name.toUpperCase() } })
    ]
    expect(yield* wait(names(fetch(url, { headers: { SOAPAction: "a" } })))).toEqual(["SOAPACTION"])
  })
)

// The TestClock stands still, so a socket that waited to drain would stay open.
it.scoped.each(["before the head", "in the body"])("an abort %s closes the socket at once", (when) =>
  Effect.gen(function* () {
    const { url, server } = yield* httpServer((_, response) => when === "in the body" && response.write("a"))
    const { fetch } = yield* livePool()
    const controller = new AbortController()
    const pending = fetch(url, { signal: controller.signal })
    const [{ socket }] = yield* wait(once(server, "request"))
    const reading = (when === "in the body" ? (yield* wait(pending)).text() : pending).catch((error) => error)
    controller.abort("enough")
    yield* wait(new Promise((closed) => socket.once("close", closed)))
    expect(yield* wait(reading)).toBe("enough")
  })
)

describe("bodies that nobody reads", () => {
  const endless = httpServer((request, response) => (request.url === "/whole" ? response.end() : response.write("a")))
  const times = (count, f) => Promise.all(Array.from({ length: count }, f))

  it.scopedLive("do not use up the default maxConnections, and stay readable", () =>
    Effect.gen(function* () {
      const [{ url }, pool] = [yield* endless, yield* livePool()]
      const responses = yield* wait(times(140, () => pool.fetch(url)))
      expect((yield* pool.get(`${url}/whole`)).status).toBe(200)
      expect((yield* wait(responses[0].body.getReader().read())).value).toEqual(Uint8Array.of(97))
    })
  )

  it.scopedLive("do not stop HTTP/2 either", () =>
    Effect.gen(function* () {
      const page = Buffer.alloc(400 * 1024)
      const { url } = yield* h2cServer((_, response) => response.end(page), { maxSessionMemory: 1000 })
      const pool = yield* livePool({ protocols: ["http2"] })
      const responses = yield* wait(times(150, () => pool.fetch(url)))
      expect((yield* wait(responses.at(-1).arrayBuffer())).byteLength).toBe(page.length)
    })
  )

  it.scoped("count towards a maxConnections that was given", () =>
    Effect.gen(function* () {
      const [{ url }, pool] = [yield* endless, yield* livePool({ maxConnections: 128 })]
      const responses = yield* wait(times(128, () => pool.fetch(url)))
      pool.fetch(url).catch(() => {})
      yield* TestClock.adjust("1 second")
      expect(yield* pool.stats).toMatchObject({ connections: 128, connecting: 0, queued: 1, active: responses.length })
    })
  )
})
