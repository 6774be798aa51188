import { describe, expect, it } from "@effect/vitest"
import { NodeGun } from "@effect-gun/node"
import { Effect, Schedule, Schema, Stream } from "effect"
import { byVersion } from "../../../test/support/version.js"
import { wsServer } from "../../../test/support/webSocketServers.js"
import { WebSocket } from "../src/index.js"
import { both, network } from "./network.js"
import { readAll, settle } from "./rig.js"
import { withLog } from "./warnings.js"

const URL = "ws://example.test/feed"
const INVALID = byVersion("ParseError", "SchemaError")
const Price = Schema.Struct({ price: Schema.NumberFromString })
const schemas = { incoming: Price, outgoing: Price }

const json = (price) => JSON.stringify({ price: String(price) })
const prices = (count, from = 0) => Array.from({ length: count }, (_, at) => ({ price: from + at }))

describe.each([
  ["connect", WebSocket.connect(URL)],
  ["reconnecting", WebSocket.reconnecting(URL, { retry: Schedule.stop })]
])("on %s", (opener, open) => {
  /** A typed socket that has received these messages and been closed. */
  const having = (messages, options?) =>
    Effect.gen(function* () {
      const net = yield* network()
      const [raw, server] = yield* both(net.provide(open), net.acceptWebSocket())
      const socket = WebSocket.withSchema(raw, { ...schemas, ...options })
      yield* Effect.forEach(messages, server.send)
      yield* settle
      yield* socket.close()
      return socket
    })

  it.scoped("a message that does not decode costs that message alone, to every kind of reader", () =>
    Effect.gen(function* () {
      const many = prices(150).map(({ price }) => json(price))
      const binary = new TextEncoder().encode(json(2))
      const socket = yield* having([...many, "s3cret", json(1), "{}", Uint8Array.of(0xff), binary])
      const { items, error } = yield* readAll(socket.messages)
      expect([items, error._tag, error.message]).toEqual([prices(150), INVALID, "the WebSocket message is not JSON"])
      const seen = []
      const failure = yield* Effect.flip(socket.forEach((value) => Effect.sync(() => seen.push(value))))
      expect([seen, failure._tag]).toEqual([prices(1, 1), INVALID])
      expect((yield* Effect.flip(socket.receive))._tag).toBe(INVALID)
      expect(yield* readAll(socket.messages)).toEqual({ items: prices(1, 2), error: undefined })
    })
  )

  it.scoped("skipInvalid passes over it, with a warning that does not quote it", () =>
    withLog(function* (lines) {
      const flood = Array(50).fill("s3cret")
      const messages = ['{"price":["s3cret"]}', json(0), "s3cret", json(1), ...flood, json(2)]
      const socket = yield* having(messages, { skipInvalid: true })
      expect(yield* socket.receive).toEqual({ price: 0 })
      expect(yield* Effect.flip(socket.forEach(Effect.fail))).toEqual({ price: 1 })
      expect(yield* readAll(socket.messages)).toEqual({ items: prices(1, 2), error: undefined })
      expect(lines).toHaveLength(5)
      expect(lines.join()).toMatch(/does not match.*is not JSON/)
      expect(lines.join()).not.toContain("s3cret")
    })
  )

  it.scopedLive("a value that does not encode is not sent", () =>
    Effect.gen(function* () {
      const { url } = yield* wsServer()
      const raw = yield* WebSocket[opener](url)
      const refused = [
        WebSocket.withSchema(raw, schemas).send({ price: "high" }),
        WebSocket.withSchema(raw, { incoming: Price }).send({ price: 1 }),
        WebSocket.withSchema(raw, { incoming: Price, outgoing: Schema.Unknown }).send(1n),
        WebSocket.withSchema(raw, { incoming: Price, outgoing: Schema.Unknown }).send(undefined)
      ]
      const errors = yield* Effect.forEach(refused, (send) => Effect.flip(send))
      const notJson = byVersion("InvalidRequest", INVALID)
      expect(errors.map((error) => error.reason ?? error._tag)).toEqual([INVALID, "InvalidRequest", notJson, notJson])
      const lists = WebSocket.withSchema(raw, { incoming: Schema.Array(Price), outgoing: Schema.Array(Price) })
      yield* lists.send(prices(2))
      expect(yield* lists.receive).toEqual(prices(2))
    }).pipe(Effect.provide(NodeGun.layer))
  )
})

it.scopedLive("a reconnecting socket has typed subscriptions and events", () =>
  withLog(function* () {
    const { url, webSockets } = yield* wsServer()
    const feed = WebSocket.withSchema(yield* WebSocket.reconnecting(url, { retry: Schedule.forever }), schemas)
    const next = (count) => Effect.map(readAll(Stream.take(feed.events, count)), ({ items }) => items)
    yield* feed.subscribe("a", { price: 1 })
    expect(yield* next(2)).toMatchObject([{ _tag: "Up" }, { message: { price: 1 } }])
    for (const client of webSockets.clients) client.terminate()
    expect(yield* next(3)).toMatchObject([{ _tag: "Down" }, { _tag: "Up" }, { message: { price: 1 } }])
    yield* feed.unsubscribe("a", { price: -1 })
    expect([yield* feed.receive, (yield* feed.state)._tag]).toEqual([{ price: -1 }, "Up"])
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive("values that JSON cannot hold are read and sent in their Schema's JSON form", () =>
  Effect.gen(function* () {
    const { url } = yield* wsServer()
    const raw = yield* WebSocket.connect(url)
    const stock = byVersion(
      () => Schema.ReadonlyMap({ key: Schema.String, value: Schema.Number }),
      () => Schema.ReadonlyMap(Schema.String, Schema.Number)
    )()
    const Order = Schema.Struct({ at: Schema.Date, cents: Schema.BigInt, stock })
    const order = { at: new Date(0), cents: 12n, stock: new Map([["ACME", 5]]) }
    const socket = WebSocket.withSchema(raw, { incoming: Order, outgoing: Order })
    yield* Effect.replicateEffect(socket.send(order), 2)
    expect(yield* raw.receive).toBe('{"at":"1970-01-01T00:00:00.000Z","cents":"12","stock":[["ACME",5]]}')
    expect(yield* socket.receive).toEqual(order)
  }).pipe(Effect.provide(NodeGun.layer))
)

it("a socket that is not ours is refused at once", () => {
  expect(() => WebSocket.withSchema({ messages: Stream.empty, receive: Effect.never }, schemas)).toThrow(TypeError)
})
