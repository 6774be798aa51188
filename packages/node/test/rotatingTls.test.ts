/** The option `tls` as an Effect. */
import { expect, it } from "@effect/vitest"
import { Context, Effect, Redacted, Schedule } from "effect"
import { Connection, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { ca, issue } from "../../../test/support/certs.js"
import { advance, answer, begin, bodyOf, mockNetwork } from "../../../test/support/mock.js"
import { httpsServer } from "../../../test/support/servers.js"
import { readLatestTls } from "../../core/src/internal/transport/link/tlsSettings.js"
import { contextFor } from "../src/internal/tlsOptions.js"
import { fetchText } from "./client.js"

const [monday, tuesday] = [await issue("monday"), await issue("tuesday")]
const makePool = (options) => Effect.provide(Pool.make(options), NodeGun.layer)
const closing = (say) => (request, response) => response.setHeader("connection", "close").end(say(request.socket))
const namingServer = httpsServer(
  closing((socket) => socket.getPeerCertificate().subject.CN),
  { ca, requestCert: true }
)

it.scopedLive("each new connection shows the latest certificate, from the services of the pool's maker", () =>
  Effect.gen(function* () {
    const { url } = yield* namingServer
    const Store = Context.GenericTag("Store")
    const store = { pair: monday }
    const tls = Effect.map(Store, ({ pair }) => ({ ca, ...pair }))
    const pool = yield* Effect.provideService(makePool({ tls }), Store, store)
    expect(yield* bodyOf(pool.get(url))).toBe("monday")
    store.pair = tuesday
    expect(yield* bodyOf(pool.get(url))).toBe("tuesday")
  })
)

it.scopedLive("a connection outlasts a failure, and a key that is not yet the certificate's", () =>
  Effect.gen(function* () {
    const { url } = yield* namingServer
    const steps = [Effect.fail("no file"), Effect.succeed({ ca, ...tuesday, key: monday.key })]
    const tls = Effect.suspend(() => steps.shift() ?? Effect.succeed({ ca, ...tuesday }))
    expect(yield* fetchText(url, { tls, retry: Schedule.recurs(2) })).toBe("tuesday")
  })
)

it("equal contents share a context, and bytes that were overwritten do not", () => {
  const source = Effect.sync(() => {})
  const cert = Buffer.alloc(4096, "\n")
  const contextWith = (pair) => {
    cert.fill("\n").write(pair.cert)
    const key = Redacted.make(Buffer.from(pair.key))
    return contextFor(readLatestTls(source, { ca: [ca], cert, key, checkServerIdentity: () => undefined }))
  }
  const first = contextWith(monday)
  expect(contextWith(monday)).toBe(first)
  expect(contextWith(tuesday)).not.toBe(first)
})

it.scopedLive("an unchanged value resumes its sessions, under the latest check", () =>
  Effect.gen(function* () {
    const { url } = yield* httpsServer(closing((socket) => (socket.isSessionReused() ? "resumed" : "full")))
    const verdicts = [undefined, undefined, new Error("unpinned")]
    const tls = Effect.sync(() => {
      const verdict = verdicts.shift()
      return { ca: Buffer.from(ca), checkServerIdentity: () => verdict }
    })
    const pool = yield* makePool({ tls })
    expect([yield* bodyOf(pool.get(url)), yield* bodyOf(pool.get(url))]).toEqual(["full", "resumed"])
    expect((yield* Effect.flip(pool.get(url))).reason).toBe("Certificate")
  })
)

const cause = new Error("the vault is sealed")

it.scoped.each([
  ["fails", Effect.fail(cause), { reason: "Tls", cause }, "option tls failed [GET /]"],
  ["dies", Effect.die(cause), { reason: "Tls", cause }, "option tls failed"],
  ["is interrupted", Effect.interrupt, { reason: "Tls" }, "option tls failed"],
  [
    "hangs",
    Effect.never,
    { _tag: "TimeoutError", reason: "Connect" },
    "option tls did not finish within connectTimeout"
  ],
  ["gives nothing", Effect.void, { reason: "InvalidOptions" }, "tls must be an object"],
  ["gives a Promise", Effect.sync(async () => ({ ca })), { reason: "InvalidOptions" }, "tls must be an object"],
  ["gives a bad option", Effect.succeed({ ca: 1 }), { reason: "InvalidOptions" }, "tls.ca must be"]
])("an Effect that %s fails one attempt, before anything is dialled", ([, first, expected, words]) =>
  Effect.gen(function* () {
    const network = yield* mockNetwork()
    const steps = [first]
    const tls = Effect.suspend(() => steps.shift() ?? Effect.succeed({}))
    const pool = yield* network.provide(Pool.make({ tls, connectTimeout: "1 second" }))
    const failed = yield* begin(Effect.flip(pool.get("https://app.test/")))
    yield* advance("1 second")
    expect(yield* failed).toMatchObject({ ...expected, unprocessed: true, message: expect.stringContaining(words) })
    expect(yield* network.attempts).toEqual([])

    const second = yield* begin(bodyOf(pool.get("https://app.test/")))
    yield* answer(yield* network.accept, "ok")
    expect(yield* second).toBe("ok")
  })
)

it.scoped("it is not run for plain TCP, and ends with the Scope", () =>
  Effect.gen(function* () {
    const network = yield* mockNetwork()
    const seen = []
    const started = Effect.sync(() => seen.push("started"))
    const tls = Effect.onInterrupt(Effect.zipRight(started, Effect.never), () => Effect.sync(() => seen.push("ended")))
    yield* Effect.gen(function* () {
      const plain = yield* begin(bodyOf((yield* Pool.make({ tls })).get("http://app.test/")))
      yield* answer(yield* network.accept, "ok")
      expect([yield* plain, seen]).toEqual(["ok", []])
      yield* Connection.open("https://app.test", { tls })
      yield* WebSocket.reconnecting("wss://app.test", { tls })
      yield* advance(0)
    }).pipe(Effect.scoped, network.provide)
    expect(seen).toEqual(["started", "started", "ended", "ended"])
  })
)

it.scoped("it runs under the span of the request that needs the connection, and not of the pool's making", () =>
  Effect.gen(function* () {
    const network = yield* mockNetwork({ onConnect: () => "refuse" })
    const parents = []
    const note = (name) => Effect.sync(() => parents.push(name))
    const noting = Effect.matchEffect(Effect.currentParentSpan, {
      onSuccess: (span) => note(span.name),
      onFailure: () => note("none")
    })
    const pool = yield* Effect.withSpan(network.provide(Pool.make({ tls: Effect.as(noting, {}) })), "making")
    yield* Effect.withSpan(Effect.flip(pool.get("https://a.test/")), "asking")
    yield* Effect.flip(pool.get("https://b.test/"))
    expect(parents).toEqual(["asking", "none"])
  })
)

it.scoped("a proxy's tls cannot be one", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(makePool({ proxy: { url: "https://proxy.test", tls: Effect.succeed({}) } }))
    expect(error.message).toBe("the option proxy.tls must be an object, and not an Effect")
  })
)
