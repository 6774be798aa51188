/** The verbs and the Layer send the bodies and header values that Node's fetch sends, beyond what their types name. */
import { buffer } from "node:stream/consumers"
import { HttpBody, HttpClient, HttpClientRequest } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { GunHttpClient } from "effect-gun"
import { bodyOf } from "../../../test/support/mock.js"
import { httpServer } from "../../../test/support/servers.js"
import { livePool } from "./pools.js"
import { served } from "./served.js"

const echo = httpServer(async (request, response) => {
  const { "content-type": type, "x-a": value } = request.headers
  response.end(JSON.stringify({ type, value, body: (await buffer(request)).toString("latin1") }))
})

const sentByAll = (options: () => { body?: unknown; headers?: object }, isData = false) =>
  Effect.gen(function* () {
    const { url } = yield* echo
    const pool = yield* livePool()
    const byFetch = (fetch) =>
      Effect.promise(() => fetch(url, { method: "POST", duplex: "half", ...options() }).then((answer) => answer.text()))
    const { body, headers } = options()
    const request = HttpClientRequest.post(url, { body: body === undefined ? HttpBody.empty : HttpBody.raw(body) })
    const byLayer = HttpClient.execute(headers ? HttpClientRequest.setHeader(request, "x-a", headers["x-a"]) : request)
    const ours = [
      yield* byFetch(pool.fetch),

      yield* Effect.provide(bodyOf(byLayer), GunHttpClient.layerFromPool(pool))
    ]
    const expected = yield* byFetch(fetch)
    expect(ours).toEqual([expected, expected])
    const byVerb = bodyOf(pool.post(url, options()))
    if (isData) expect((yield* Effect.flip(byVerb)).message).toContain("use json")
    else expect(yield* byVerb).toBe(expected)
  })

const VALUES = {
  "a number": 0,
  "a boolean": false,
  "a bigint": 5n,
  "a Date": new Date(0),
  "a URL": new URL("http://a.test/"),
  "a String object": new String("ab"),
  "an object with a text of its own": { toString: () => "own" },
  "a plain object": {},
  "a Map": new Map([["a", "b"]])
}

async function* piecesOf(...pieces) {
  yield* pieces
}

const BODIES = {
  ...Object.fromEntries(Object.entries(VALUES).map(([name, value]) => [name, () => value])),
  "a list of numbers": () => [1, 2],
  "a Float64Array": () => Float64Array.of(1),
  "pieces of every kind": () => piecesOf("\ud800", Uint8Array.of(1).buffer, [2, 3], new String("s")),
  "a stream of wide views": () => ReadableStream.from([Uint16Array.of(258), new DataView(new ArrayBuffer(1))])
}

it.scopedLive.each(Object.keys(BODIES))("a body that is %s", (name) =>
  sentByAll(() => ({ body: BODIES[name]() }), /plain|list/.test(name))
)

const HEADERS = { ...VALUES, null: null, "a line from a file": "a\r\n", "all blank": " \n", padded: "\n\t a\tb " }

it.scopedLive.each(Object.keys(HEADERS))("a header value that is %s", (name) =>
  sentByAll(() => ({ headers: { "x-a": HEADERS[name] } }))
)

it.scoped("a Redacted header loses its line break too", () =>
  Effect.gen(function* () {
    const { pool, sent } = yield* served({ "GET /": "" })
    yield* pool.get("/", { headers: { "x-a": Redacted.make("token\n") } })
    expect(yield* sent("x-a")).toEqual(["token"])
  })
)

it.scoped.each([
  ["a line break inside a header", { headers: { a: "a\r\nb: c\n" } }],
  ["an object whose text has one", { headers: { a: { toString: () => "a\nb: c" } } }],
  ["an Effect as a header", { headers: { a: Effect.succeed("secret") } }],
  ["a symbol as a header", { headers: { a: Symbol() } }],
  ["an Effect as a body", { body: Effect.succeed("secret") }],
  ["a Redacted as a body", { body: Redacted.make("secret") }],
  ["a body with no text", { body: Object.create(null) }]
])("%s is refused unsent", ([, options]) =>
  Effect.gen(function* () {
    const { pool, server } = yield* served({ "POST /": "" })
    expect(yield* Effect.flip(pool.post("/", options))).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
    expect(yield* server.requests).toEqual([])
  })
)
