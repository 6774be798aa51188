/** The tables in docs/contributing/adapters.md: each row runs on our Layer and on the platform's three. */
import { Readable } from "node:stream"
import { buffer } from "node:stream/consumers"
import { gzipSync } from "node:zlib"
import { FetchHttpClient, HttpBody, HttpClient, HttpClientRequest, HttpIncomingMessage } from "@effect/platform"
import { NodeFileSystem, NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Option, Stream } from "effect"
import { NodeGun } from "effect-gun/node"
import { httpServer } from "../../../test/support/servers.js"

const LAYERS = [NodeGun.layerHttpClient(), FetchHttpClient.layer, NodeHttpClient.layerUndici, NodeHttpClient.layer]
const FAILS = "fails"
const all = (outcome) => Array(4).fill(outcome)

const site = httpServer(async (request, response) => {
  const { url, headers } = request
  // Without this, a client that declares more than it sends would wait for ever.
  if (url === "/range" && Number(headers["content-length"]) > 7) return request.socket.destroy()
  const body = String(await buffer(request).catch(() => ""))
  if (url === "/empty") response.writeHead(204).end()
  else if (url === "/open") response.write("open")
  else if (url === "/bom") response.end("\ufeffa")
  else if (url === "/302") response.writeHead(302, { location: "/" }).end()
  else if (url === "/gzip") response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync("plain"))
  else if (url === "/form") response.writeHead(200, { "content-type": "application/x-www-form-urlencoded" }).end("a=b")
  else if (url === "/repeats") response.writeHead(200, { "set-cookie": ["a=1", "b=2"], etag: ["1", "2"] }).end()
  else response.end(JSON.stringify({ url, headers, body }))
})

const echo = (request, pick) =>
  Effect.map(
    Effect.flatMap(request, (response) => response.json),
    pick
  )
const header = (name, value) => (url) =>
  echo(HttpClient.get(url, { headers: { [name]: value } }), (got) => got.headers[name])
const posted =
  (body, path = "") =>
  (url) =>
    echo(HttpClient.post(url + path, { body: body() }), (got) => got.body)
const range = Effect.provide(HttpBody.file("LICENSE", { offset: 4, bytesToRead: 7 }), NodeFileSystem.layer)
const rangeRequest = (url) => Effect.map(range, (body) => HttpClientRequest.post(`${url}/range`, { body }))
const execute = (request) => echo(Effect.flatMap(request, HttpClient.execute), (got) => got.body)
const textOf = (url) => Effect.flatMap(HttpClient.get(url), (response) => response.text)

it.scopedLive.each([
  ["a boolean header", header("x-a", false), all("false")],
  ["a bigint header", header("x-a", 5n), all("5")],
  ["a null header", header("x-a", null), ["null", "null", "", "null"]],
  [
    "a URL as a header",
    header("x-a", new URL("http://a.test/")),
    ["http://a.test/", "http://a.test/", FAILS, "http://a.test/"]
  ],
  ["a plain object as a header", header("x-a", {}), ["[object Object]", "[object Object]", FAILS, "[object Object]"]],
  ["a header that ends in a newline", header("x-a", "token\r\n"), ["token", "token", FAILS, FAILS]],
  ["a header with a newline inside", header("x-a", "a\r\nb: c"), all(FAILS)],
  [
    "a host header",
    (url) => Effect.map(header("host", "a.test")(url), (host) => host === "a.test"),
    [true, false, true, true]
  ],
  [
    "credentials in the URL",
    (url) => echo(HttpClient.get(url.replace("//", "//u:p@")), (got) => got.headers.authorization),
    ["Basic dTpw", FAILS, undefined, "Basic dTpw"]
  ],
  ["a stray %", (url) => echo(HttpClient.get(`${url}/5%`), (got) => got.url), ["/5%25", "/5%", "/5%", "/5%"]],
  ["a fragment", (url) => echo(HttpClient.get(url, { hash: "a" }), (got) => got.url), ["/", "/", "/#a", "/"]],
  ["a data: URL", () => textOf("data:,a"), [FAILS, "a", FAILS, FAILS]],
  [
    "a GET with a body",
    (url) => execute(Effect.succeed(HttpClientRequest.bodyText(HttpClientRequest.get(url), "a"))),
    ["a", FAILS, "a", "a"]
  ],
  ["a raw list of pieces", posted(() => HttpBody.raw(["a", "b"])), ["ab", "a,b", "ab", FAILS]],
  ["a raw plain object", posted(() => HttpBody.raw({})), ["[object Object]", "[object Object]", FAILS, FAILS]],
  ["bodyFile with a range", (url) => execute(rangeRequest(url)), [FAILS, "License", FAILS, FAILS]],
  [
    "bodyFile with a range and its length",
    (url) => execute(Effect.map(rangeRequest(url), HttpClientRequest.setHeader("content-length", "7"))),
    all("License")
  ],
  [
    "a Stream's declared length",
    (url) =>
      echo(
        HttpClient.post(url, { body: HttpBody.stream(Stream.make(Buffer.from("a")), "text/plain", 1) }),
        (got) => got.headers["content-length"]
      ),
    ["1", undefined, "1", "1"]
  ],
  [
    "the reason for a body Stream's failure",
    (url) =>
      Effect.map(
        Effect.flip(posted(() => HttpBody.stream(Stream.fail(new Error("disk"))))(url)),
        (error) => error.reason
      ),
    ["Transport", "Transport", "Transport", "Encode"]
  ],
  ["a byte order mark", (url) => textOf(`${url}/bom`), ["a", "a", "a", "\ufeffa"]],
  [
    "the stream of a 204",
    (url) => Effect.flatMap(HttpClient.get(`${url}/empty`), (response) => Stream.runCount(response.stream)),
    [0, FAILS, 0, 0]
  ],
  [
    "repeated headers",
    (url) => Effect.map(HttpClient.get(`${url}/repeats`), ({ headers }) => `${headers["set-cookie"]}; ${headers.etag}`),
    ["a=1, b=2; 1, 2", "b=2; 1, 2", "a=1, b=2; 1, 2", "a=1, b=2; 1"]
  ],
  [
    "remoteAddress",
    (url) => Effect.map(HttpClient.get(`${url}/open`), (response) => Option.getOrUndefined(response.remoteAddress)),
    ["127.0.0.1", undefined, undefined, "127.0.0.1"]
  ],
  [
    "withMaxBodySize",
    (url) => HttpIncomingMessage.withMaxBodySize(Effect.as(textOf(url), "read"), Option.some(3)),
    ["read", "read", "read", FAILS]
  ],
  ["a redirect", (url) => Effect.map(HttpClient.get(`${url}/302`), ({ status }) => status), [200, 200, 302, 302]],
  ["gzip", (url) => Effect.map(textOf(`${url}/gzip`), (text) => text === "plain"), [true, true, false, false]],
  [
    "user-agent",
    (url) => echo(HttpClient.get(url), (got) => got.headers["user-agent"]),
    ["effect-gun", "node", undefined, undefined]
  ],
  ["accept", (url) => echo(HttpClient.get(url), (got) => got.headers.accept), ["*/*", "*/*", undefined, undefined]],
  ["a raw Node stream", posted(() => HttpBody.raw(Readable.from([Buffer.from("a")]))), ["a", FAILS, "a", FAILS]],
  ["a raw Blob", posted(() => HttpBody.raw(new Blob(["a"]))), ["a", "a", "a", FAILS]],
  [
    "the formData reader",
    (url) =>
      Effect.map(
        Effect.flatMap(HttpClient.get(`${url}/form`), (response) => response.formData),
        (form) => form.get("a")
      ),
    ["b", "b", FAILS, "b"]
  ]
])("%s", ([, run, expected]) =>
  Effect.gen(function* () {
    const { url } = yield* site
    const outcomeOn = (layer) =>
      Effect.catchAllCause(Effect.provide(run(url), layer), (cause) =>
        // Ours must fail with a typed error. Some of the platform's throw.
        layer === LAYERS[0] && cause._tag !== "Fail" ? Effect.failCause(cause) : Effect.succeed(FAILS)
      )
    expect(yield* Effect.forEach(LAYERS, outcomeOn)).toEqual(expected)
  })
)

it.scopedLive("a SpanNameGenerator that is provided to the Layer names the spans", () =>
  Effect.gen(function* () {
    const { url } = yield* site
    const naming = Layer.succeed(HttpClient.SpanNameGenerator, () => `name ${++named}`)
    let named = 0
    for (const layer of LAYERS) yield* Effect.provide(textOf(url), Layer.provide(layer, naming))
    expect(named).toBe(4)
  })
)

describe("ours", () => {
  it.scopedLive("names the cure for bodyFile with a range", () =>
    Effect.gen(function* () {
      const { url } = yield* site
      const error = yield* Effect.flip(Effect.flatMap(range, (body) => HttpClient.post(url, { body })))
      expect(error.message).toContain("for a range, set that header")
    }).pipe(Effect.provide(LAYERS[0]))
  )

  it.scopedLive("counts a large Blob afresh, whatever length an earlier body left", () =>
    Effect.gen(function* () {
      const request = HttpClientRequest.post((yield* site).url).pipe(
        HttpClientRequest.bodyText("earlier"),
        HttpClientRequest.setBody(HttpBody.raw(new Blob(["a".repeat(2 << 20)])))
      )
      expect((yield* execute(Effect.succeed(request))).length).toBe(2 << 20)
    }).pipe(Effect.provide(LAYERS[0]))
  )

  it.scopedLive("keeps more than 128 bodies open when maxConnections allows", () =>
    Effect.gen(function* () {
      const { url, accepted } = yield* site
      yield* Effect.replicateEffect(HttpClient.withScope(yield* HttpClient.HttpClient).get(`${url}/open`), 130)
      expect(accepted()).toBe(130)
    }).pipe(Effect.provide(NodeGun.layerHttpClient({ maxConnections: Number.POSITIVE_INFINITY })))
  )
})
