/**
 * The recipes under every fault. Run it with `npx vitest run examples/everyFault`, and with `MAX_FAULTS=2` for every
 * pair of faults too.
 */
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { HttpServerRequest } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted, type Scope, Stream } from "effect"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { afterEach, beforeEach, vi } from "vitest"
import * as download from "./download.js"
import * as eventFeed from "./eventFeed.js"
import * as jsonRpc from "./jsonRpc.js"
import * as modelGateway from "./modelGateway.js"
import * as oauth from "./oauth.js"
import * as payment from "./payment.js"
import * as saasClient from "./saasClient.js"
import * as typedFeed from "./typedFeed.js"

const SITE = "https://example.com"

const options = { maxFaults: Number(process.env.MAX_FAULTS ?? 1) }
const explore = (name: string, test: (faults: MockSocket.Faults) => Effect.Effect<void, unknown, Scope.Scope>) =>
  it.effect(name, () => MockSocket.explore(test, options), 300_000)

let printed: Array<string> = []
beforeEach(() => void vi.spyOn(console, "log").mockImplementation((...words) => void printed.push(words.join(" "))))
afterEach(() => void vi.restoreAllMocks())

/** Runs a recipe against routes, and gives whether it succeeded. */
const play = <E, R>(recipe: Effect.Effect<void, E, R>, routes: MockSocket.Routes, faults: MockSocket.Faults) =>
  Effect.gen(function* () {
    printed = []
    const server = yield* MockSocket.makeServer(routes, { faults })
    return yield* Effect.isSuccess(Effect.provide(recipe, Layer.provide(NodeGun.layerWithoutSocket, server.layer)))
  })

explore("no payment is made twice", (faults) =>
  Effect.gen(function* () {
    const keys = new Set<string>()
    const paid: Array<string> = []
    const pay = ({ headers, text }: MockSocket.Request) => {
      const key = headers.get("idempotency-key")
      if (key === undefined || !keys.has(key)) paid.push(text)
      if (key !== undefined) keys.add(key)
      return { status: 201, json: {} }
    }
    const succeeded = yield* play(payment.main(SITE), { "POST /payments": pay }, faults)
    expect(paid).toEqual([...new Set(paid)])
    if (succeeded) expect(paid).toContain('{"euros":25}')
  })
)

explore("no order is placed twice, and one refresh serves all the orders that met the expiry", (faults) =>
  Effect.gen(function* () {
    const orders: Array<string> = []
    let grants = 0
    const routes: MockSocket.Routes = {
      "POST /token": ({ text }) => {
        if (new URLSearchParams(text).get("refresh_token") !== `refresh-${grants}`) return { status: 400 }
        grants++
        return { json: { access_token: `access-${grants}`, refresh_token: `refresh-${grants}` } }
      },
      // The first access token expires after one order.
      "POST /orders": ({ headers, text }) =>
        headers.get("authorization") === `Bearer access-${orders.length === 0 ? 1 : 2}`
          ? `order ${orders.push(text)}`
          : { status: 401 }
    }
    const succeeded = yield* play(oauth.main(SITE, Redacted.make("refresh-0")), routes, faults)
    expect(orders).toEqual([...new Set(orders)])
    expect(grants).toBeLessThanOrEqual(2)
    if (succeeded) expect(orders).toHaveLength(4)
  })
)

explore("each invoice is seen once and in order, and a success has seen them all", (faults) =>
  Effect.gen(function* () {
    const routes: MockSocket.Routes = {
      "POST /token": { json: { access_token: "t", expires_in: 3600 } },
      "GET /v1/customers/:customer/invoices": { headers: { link: "<more>; rel=next" }, json: [{ id: "a", total: 1 }] },
      "GET /v1/customers/:customer/more": { json: [{ id: "b", total: 2 }] },
      "POST /v1/invoices/a/pay": { status: 402, json: { code: "over_limit" } },
      "POST /v1/invoices/b/pay": { json: { id: "b", total: 2 } }
    }
    const succeeded = yield* play(saasClient.main(SITE, Redacted.make("key")), routes, faults)
    expect(printed).toEqual(["a: over_limit", "b: paid 2"].slice(0, succeeded ? 2 : printed.length))
  })
)

const ARCHIVE = "0123456789".repeat(10)

const archive = ({ headers }: MockSocket.Request): MockSocket.Response => {
  const from = Number(/\d+/.exec(headers.get("range") ?? "0"))
  const range = from === 0 ? undefined : `bytes ${from}-${ARCHIVE.length - 1}/${ARCHIVE.length}`
  return { status: from === 0 ? 200 : 206, headers: { etag: '"1"', "content-range": range }, body: ARCHIVE.slice(from) }
}

explore("a download is whole, or is not there", (faults) =>
  Effect.gen(function* () {
    const folder = mkdtempSync(join(tmpdir(), "download-"))
    yield* Effect.addFinalizer(() => Effect.sync(() => rmSync(folder, { recursive: true })))
    const succeeded = yield* play(download.main(SITE, join(folder, "archive")), archive, faults)
    if (succeeded) expect(readFileSync(join(folder, "archive"), "utf8")).toBe(ARCHIVE)
    else expect(readdirSync(folder)).not.toContain("archive")
  })
)

explore("each event arrives once, and in order", (faults) =>
  Effect.gen(function* () {
    const events = ["one", "two"].map((data, at) => ({ id: at + 1, data }))
    const feed = ({ headers }: MockSocket.Request): MockSocket.Response => {
      const rest = events.slice(Number(headers.get("last-event-id") ?? 0))
      return rest.length === 0 ? { status: 204 } : { events: rest }
    }
    expect(yield* play(eventFeed.main(SITE), feed, faults)).toBe(true)
    expect(printed).toEqual(["1 one", "2 two"])
  })
)

const relay = (faults: MockSocket.Faults) =>
  Effect.gen(function* () {
    const model = (name: string) => ({ events: [`"${name}1"`, `"${name}2"`, "[DONE]"].map((data) => ({ data })) })
    const routes = { "POST /a/chat/completions": model("a"), "POST /b/chat/completions": model("b") }
    const request = HttpServerRequest.fromWeb(new Request(SITE, { method: "POST", body: "{}" }))
    let relayed = ""
    const ask = Effect.gen(function* () {
      const app = yield* modelGateway.main([`${SITE}/a`, `${SITE}/b`])
      const { status, body } = yield* Effect.provideService(app, HttpServerRequest.HttpServerRequest, request)
      relayed = body._tag === "Stream" ? yield* Stream.mkString(Stream.decodeText(body.stream)) : String(status)
    })
    expect(yield* play(Effect.scoped(ask), routes, faults)).toBe(true)
    return relayed.replace(/data: |"|\n/g, "")
  })

it.effect(
  "the gateway relays one model's answer, and says so unless it is whole",
  () =>
    Effect.gen(function* () {
      const outcomes = new Set<string>()
      const check = (seen: string) => {
        expect(seen).toMatch(/^([ab])1(\1[2]\[DONE\]|(\1[2])?\{error:.*\})$|^502$/)
        outcomes.add(seen)
      }
      yield* MockSocket.explore((faults) => Effect.map(relay(faults), check), options)
      expect([...outcomes]).toEqual(expect.arrayContaining(["a1a2[DONE]", "b1b2[DONE]"]))
      // One fault can stop only one of the models.
      if (options.maxFaults === 1) expect(outcomes).not.toContain("502")
    }),
  300_000
)

explore("the price feed always gets its quotes", (faults) =>
  Effect.gen(function* () {
    // Each subscription is answered with two quotes.
    const webSocket = (client: MockSocket.WebSocketPeer) =>
      Effect.gen(function* () {
        const { symbol } = JSON.parse(String(yield* client.receive))
        for (const price of [100, 101]) yield* client.send(JSON.stringify({ symbol, price }))
      }).pipe(Effect.forever)
    expect(yield* play(typedFeed.main("wss://example.com"), { "/": { webSocket } }, faults)).toBe(true)
    expect(printed.filter((line) => / 10[01]$/.test(line))).toHaveLength(4)
  })
)

explore("each trade is printed once, no order is placed twice, and what is said of an order is true", (faults) =>
  Effect.gen(function* () {
    const bought: Array<string> = []
    const webSocket = (client: MockSocket.WebSocketPeer) =>
      Effect.gen(function* () {
        const { id, method, params } = JSON.parse(String(yield* client.receive))
        if (method === "buy") {
          bought.push(params.symbol)
          yield* client.send(JSON.stringify({ id, result: `bought ${params.symbol}` }))
        }
        for (const seq of method === "subscribe" ? [1, 2, 3, 4].slice(params.after) : []) {
          yield* client.send(JSON.stringify({ method: "trade", params: { seq, price: 100 } }))
        }
      }).pipe(Effect.forever)
    expect(yield* play(jsonRpc.main("wss://example.com"), { "/": { webSocket } }, faults)).toBe(true)
    expect(printed.filter((line) => line.startsWith("trade"))).toEqual([1, 2, 3, 4].map((seq) => `trade ${seq} at 100`))
    expect(bought).toEqual([...new Set(bought)])
    for (const symbol of ["ACME", "GLOBEX", "INITECH"]) {
      const truths = [bought.includes(symbol) ? `bought ${symbol}` : "not sent", "in doubt"]
      expect(truths.map((truth) => `${symbol}: ${truth}`)).toContain(printed.find((line) => line.startsWith(symbol)))
    }
  })
)
