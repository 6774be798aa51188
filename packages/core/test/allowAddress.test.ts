/** `allowAddress`. Every address here is on MockSocket, or only judged: none is dialled. */
import { join } from "node:path"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Schedule, Stream } from "effect"
import { Connection, ConnectionError, PlatformSocket, Pool, Socket, Sse } from "effect-gun"
import { NodeFile, NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"
import { makePool, titleOf } from "../../../examples/untrustedUrl.js"
import { advance, begin, bodyOf } from "../../../test/support/mock.js"
import { tempFolder } from "../../../test/support/process.js"
import { canonicalIp } from "../src/internal/http/ip.js"
import { isPublic } from "../src/internal/transport/link/publicAddress.js"

const words = (text) => text.trim().split(/\s+/)

describe("the public ranges", () => {
  const refusedV4 = words(`
    0.0.0.0 0.255.255.255 10.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.1 127.255.255.255 168.63.129.16
    169.254.0.0 169.254.255.255 172.16.0.0 172.31.255.255 192.0.0.8 192.0.2.1 192.88.99.1 192.168.0.0 192.168.255.255
    198.18.0.0 198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 239.255.255.255 240.0.0.0 255.255.255.255`)
  const allowedV4 = words(`
    1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0 169.253.255.255 169.255.0.0
    172.15.255.255 172.32.0.0 192.167.255.255 192.169.0.0 198.17.255.255 198.20.0.0 223.255.255.255`)
  const carriers = (v4) => {
    const hex = Buffer.from(v4.split(".").map(Number)).toString("hex").replace(/^.{4}/, "$&:")
    return [v4, `::ffff:${v4}`, `::FFFF:${hex}`, `64:ff9b::${v4}`, `2002:${hex}::1`, `2600::5efe:${v4}`]
  }

  it("judge an IPv4 address alike, whatever carries it", () => {
    expect(refusedV4.flatMap(carriers).filter(isPublic)).toEqual([])
    expect(allowedV4.flatMap(carriers).filter((address) => !isPublic(address))).toEqual([])
  })

  it("hold only global unicast in IPv6", () => {
    const refused = words(`
      :: ::1 ::127.0.0.1 ::11.0.0.1 ::ffff:0:10.0.0.1 64:ff9b:1::b00:1 100::1 1fff::1 2001::1 2001:2::1 2001:10::1
      2001:db8::1 3fff::1 4000::1 5f00::1 fc00::1 fdff::1 fe80::1 fe80::1%eth0 fec0::1 ff02::1 example.test`)
    expect(refused.filter(isPublic)).toEqual([])
    expect(words("2001:200::1 2600::1 2a00::1 2c0f::1").filter((address) => !isPublic(address))).toEqual([])
  })
})

it("a rule sees one spelling of each address", () => {
  const given = [
    "::1.2.3.4",
    "fe80::1%br-0.1",
    "010.0.0.1",
    "::FFFF:7f00:1",
    "0:0:0:0:0:0:0:1",
    "FE80::01%en0",
    "1.2.3.4",
    "1.2.3.4%a",
    "1.2.3",
    "a.test"
  ]
  expect(given.map(canonicalIp)).toEqual([
    "::102:304",
    "fe80::1%br-0.1",
    undefined,
    "127.0.0.1",
    "::1",
    "fe80::1%en0",
    "1.2.3.4",
    undefined,
    undefined,
    undefined
  ])
})

const [OPEN, OTHER, INSIDE] = ["11.0.0.1", "11.0.0.2", "10.0.0.1"]
const NAMES = { "open.test": [OPEN], "inside.test": [INSIDE], "mixed.test": [INSIDE, OPEN, "::1", OTHER] }
const BLOCKED = { _tag: "ConnectionError", reason: "Unreachable", blocked: true, unprocessed: true }
const ROUTES = {
  "/": ({ headers, remoteAddress }) => `${headers.get("host")} ${remoteAddress.host}`,
  "/to": ({ query }) => ({ status: 302, headers: { location: query.get("url") } }),
  "/page": "<title>Hello</title>",
  "/huge": "x".repeat(2 ** 20 + 1),
  "/drip": () => ({ stream: Stream.map(Stream.fromSchedule(Schedule.spaced("1 second")), () => "x") }),
  "/ws": { webSocket: (client) => client.echo }
}

/** `adapt` makes another Socket Layer out of the mock's service. */
const onMock = (body, serverOptions?, adapt = (service) => Layer.succeed(Socket.Socket, service)) =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(ROUTES, serverOptions)
    const service = Context.get(yield* Layer.build(server.layer), Socket.Socket)
    const lookups = []
    const lookup = (host, _options, done) => {
      lookups.push(host)
      done(
        null,
        NAMES[host].map((address) => ({ address }))
      )
    }
    const dialled = Effect.map(server.attempts, (attempts) => attempts.map(({ remoteAddress }) => remoteAddress.host))
    const scene = { options: { allowAddress: "public", tcp: { lookup } }, lookups, dialled }
    const program = Effect.scoped(Effect.gen(() => body(scene)))
    yield* Effect.provide(program, Layer.provide(NodeGun.layerWithoutSocket, adapt(service)))
  })

it.scoped("a literal is refused in every spelling", () =>
  onMock(function* ({ options, dialled }) {
    const pool = yield* Pool.make(options)
    const hosts = words(
      "127.0.0.1 127.1 127.0.0.1. 2130706433 0x7f000001 0177.0.0.1 ①②⑦.0.0.1 0 [::1] [::ffff:127.0.0.1]"
    )
    for (const host of hosts) {
      expect(yield* Effect.flip(pool.get(`http://${host}/`))).toMatchObject(BLOCKED)
      expect(yield* Effect.flip((yield* Connection.open({ host, port: 80 }, options)).awaitUp)).toMatchObject(BLOCKED)
    }
    expect(yield* dialled).toEqual([])
  })
)

const retry = Schedule.recurs(3)
const scratch = Effect.acquireRelease(Effect.sync(tempFolder), ({ remove }) => Effect.sync(remove))
const uses = {
  "a pool": (url, options) => Effect.flatMap(Pool.make({ ...options, retryRequests: retry }), (pool) => pool.get(url)),
  "a connection": (url, options) => Effect.flatMap(Connection.open(url, { ...options, retry }), (it) => it.get("/")),
  fetch: (url, options) =>
    Effect.flatMap(Pool.make({ ...options, retryRequests: retry }), (pool) =>
      Effect.tryPromise({ try: () => pool.fetch(url), catch: (error) => error.cause })
    ),
  "a download": (url, options) =>
    Effect.flatMap(Effect.all([Pool.make(options), scratch]), ([pool, folder]) =>
      NodeFile.download(pool, url, join(folder.path, "file"), { retry })
    ),
  "an event stream": (url, options) =>
    Effect.flatMap(Pool.make(options), (pool) =>
      Stream.runDrain(Sse.reconnecting((headers) => pool.get(url, { headers }), { retry }))
    ),
  "a WebSocket": (url, options) => WebSocket.connect(url, options),
  "a reconnecting WebSocket": (url, options) =>
    Effect.flatMap(WebSocket.reconnecting(url, { ...options, retry }), (socket) => Stream.runDrain(socket.messages))
}

it.scoped.each(Object.keys(uses))("%s is refused once, and not retried", (name) =>
  onMock(function* ({ options, lookups, dialled }) {
    const error = yield* Effect.flip(uses[name]("https://inside.test/", options))
    expect(error).toMatchObject(BLOCKED)
    expect(error.message).toContain("inside.test:443: the option allowAddress refused 10.0.0.1 as not public")
    expect([lookups, yield* dialled]).toEqual([["inside.test"], []])
  })
)

it.scoped("each redirect is judged", () =>
  onMock(function* ({ options, dialled }) {
    const pool = yield* Pool.make({ ...options, maxRedirects: 1 })
    for (const url of ["http://inside.test/", `http://${INSIDE}/`]) {
      expect(yield* Effect.flip(pool.get("http://open.test/to", { query: { url } }))).toMatchObject({
        ...BLOCKED,
        unprocessed: false
      })
    }
    expect(yield* dialled).toEqual([OPEN])
  })
)

it.scoped("a balanced pool goes only to the allowed replicas, and is refused when there is none", () =>
  onMock(function* ({ options, dialled }) {
    const listed = (...endpoints) => ({ ...options, baseUrl: "http://mixed.test", balance: { endpoints } })
    for (const given of [{ ...options, balance: true }, listed(`${INSIDE}:80`, "inside.test:80", `${OPEN}:80`)]) {
      const get = bodyOf((yield* Pool.make(given)).get("http://mixed.test/"))
      yield* Effect.all(Array(20).fill(get), { concurrency: 20 })
    }
    const shut = yield* Pool.make({ ...listed(`${INSIDE}:80`, "inside.test:80"), retryRequests: retry })
    expect(yield* Effect.flip(shut.get("/"))).toMatchObject(BLOCKED)
    expect((yield* dialled).filter((host) => host !== OPEN && host !== OTHER)).toEqual([])
  })
)

const refusingFirst = { onConnect: ({ remoteAddress }) => (remoteAddress.host === OPEN ? "refuse" : "accept") }
const ownLayer = (changes) => (service) => Layer.succeed(Socket.Socket, { ...service, ...changes(service) })
const plainConnect = ownLayer((service) => ({
  connect: ({ address, tcp, tls }) => service.connect({ address, tcp, tls })
}))

it.scoped.each([
  ["that races addresses", undefined],
  ["of the user's own", plainConnect]
])("a Layer %s dials only the allowed addresses, from one lookup, and under their name", ([, adapt]) =>
  onMock(
    function* ({ options, lookups, dialled }) {
      expect(yield* bodyOf((yield* Pool.make(options)).get("https://mixed.test/"))).toBe(`mixed.test ${OTHER}`)
      expect([lookups, yield* dialled]).toEqual([["mixed.test"], [OPEN, OTHER]])
    },
    refusingFirst,
    adapt
  )
)

it.scoped("the address that a Layer gives is judged, and a name in its place is refused", () =>
  onMock(
    function* ({ options, dialled }) {
      const pool = yield* Pool.make(options)
      expect(yield* Effect.flip(pool.get("http://inside.test/"))).toMatchObject(BLOCKED)
      expect(yield* Effect.flip(pool.get("http://open.test/"))).toMatchObject({ reason: "InvalidOptions" })
      expect(yield* dialled).toEqual([])
    },
    undefined,
    ownLayer(() => ({
      resolveAll: (host) => Effect.succeed([host === "inside.test" ? INSIDE : host])
    }))
  )
)

it.scoped.each([true, false])(
  "a platform Socket is opened only to an allowed IP address (resolver: %s)",
  (resolves) => {
    const opened = []
    const platform = PlatformSocket.layer((address) => Effect.fail(opened.push(address.host)))
    return onMock(
      function* ({ options }) {
        const pool = yield* Pool.make(options)
        expect(yield* Effect.flip(pool.get(`http://${INSIDE}/`))).toMatchObject(BLOCKED)
        const { reason } = yield* Effect.flip(pool.get("http://mixed.test/"))
        expect([reason, opened]).toEqual(resolves ? ["Unreachable", [OPEN, OTHER]] : ["InvalidOptions", []])
      },
      undefined,
      (service) => (resolves ? Layer.provide(platform, Layer.succeed(Socket.Socket, service)) : platform)
    )
  }
)

it.scoped("a name that changes its address is judged again", () =>
  onMock(function* ({ dialled }) {
    const answers = [OPEN, INSIDE]
    const tcp = { lookup: (_host, _options, done) => done(null, answers.shift()) }
    const pool = yield* Pool.make({ allowAddress: "public", tcp })
    expect(yield* bodyOf(pool.get("http://turncoat.test/"))).toBe(`turncoat.test ${OPEN}`)
    yield* advance("1 minute")
    expect(yield* Effect.flip(pool.get("http://turncoat.test/"))).toMatchObject(BLOCKED)
    expect(yield* dialled).toEqual([OPEN])
  })
)

it.scoped("a function gets the address and port, and allows only by returning true", () =>
  onMock(function* ({ options, dialled }) {
    const open = (allowAddress, url) => WebSocket.connect(url, { ...options, allowAddress })
    const only = (address, port) => address === INSIDE && port === 81
    yield* open(only, `ws://[::ffff:${INSIDE}]:81/ws`)
    const thrown = new Error("no list")
    const throwing = () => {
      throw thrown
    }
    for (const rule of [only, async () => true, () => Effect.succeed(true), () => 1, () => Promise.reject(thrown)]) {
      expect(yield* Effect.flip(open(rule, "ws://inside.test/ws"))).toMatchObject(BLOCKED)
    }
    expect(yield* Effect.flip(open(throwing, "ws://inside.test/ws"))).toMatchObject({ ...BLOCKED, cause: thrown })
    expect(yield* dialled).toEqual([INSIDE])
  })
)

it.scoped("the option is invalid where the address is not seen", () =>
  onMock(function* ({ options, dialled }) {
    for (const attempt of [
      Pool.make({ ...options, proxy: "http://proxy.test" }),
      Pool.make({ ...options, proxy: "env" }),
      Pool.make({ ...options, socketPath: "/run/app.sock" }),
      Pool.make({ allowAddress: "private" }),
      Connection.open("/run/app.sock", options),
      Connection.open("http://open.test", { ...options, proxy: "socks5://proxy.test" }),
      WebSocket.connect("ws://open.test", { ...options, proxy: "http://proxy.test" })
    ]) {
      const error = yield* Effect.flip(attempt)
      expect(error).toBeInstanceOf(ConnectionError)
      expect(error).toMatchObject({ reason: "InvalidOptions", message: expect.stringContaining("allowAddress") })
    }
    expect(yield* dialled).toEqual([])
  })
)

it.scoped("the recipe gives a title, and bounds where it goes, how much it reads and for how long", () =>
  onMock(function* () {
    const pool = yield* makePool
    const title = (path) => titleOf(pool, `https://${OPEN}${path}`)
    expect(yield* Effect.forEach(["/page", `/to?url=http://${INSIDE}/`, "/huge"], title)).toEqual([
      "Hello",
      "not allowed",
      "no preview"
    ])
    const dripping = yield* begin(title("/drip"))
    yield* advance("15 seconds")
    expect(yield* dripping).toBe("no preview")
  })
)
