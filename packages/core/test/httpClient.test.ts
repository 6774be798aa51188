/** One suite on our Layer and on the platform's two, with each remaining difference stated as a test. */

import { once } from "node:events"
import { Readable } from "node:stream"
import { buffer } from "node:stream/consumers"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { gzipSync } from "node:zlib"
import { Cookies, FetchHttpClient, HttpBody, HttpClient, HttpClientRequest, UrlParams } from "@effect/platform"
import { NodeFileSystem, NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Ref, Stream } from "effect"
import { GunHttpClient, Progress, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { FormData as UndiciFormData } from "undici"
import { ca } from "../../../test/support/certs.js"
import { freePorts } from "../../../test/support/process.js"
import { h2Server, httpServer } from "../../../test/support/servers.js"
import { byVersion } from "../../../test/support/version.js"

setFlagsFromString("--expose-gc")
const collectGarbage = runInNewContext("gc")

const site = Effect.gen(function* () {
  let failures = 2
  const running = yield* httpServer(async (request, response) => {
    const body = await buffer(request).catch(() => Buffer.alloc(0))
    const send = (content, headers = {}, status = 200) => response.writeHead(status, headers).end(content)
    const routes = {
      "/mirror": () => send(body, { "content-type": request.headers["content-type"] ?? "application/octet-stream" }),
      "/cookies": () =>
        send("", { "set-cookie": ["a=1; Expires=Wed, 01 Jan 2098 00:00:00 GMT", "b=2"], "x-two": ["1", "2"] }),
      "/redirect": () => send("moved", { location: "/echo" }, 302),
      "/gzip": () => send(gzipSync("plain"), { "content-encoding": "gzip" }),
      "/latin1": () => send(Buffer.from("é"), { "content-type": "text/plain; charset=iso-8859-1" }),
      "/flaky": () => (failures-- === 2 ? request.socket.destroy() : send("", {}, failures === 0 ? 503 : 200)),
      "/cut": () => response.writeHead(200, { "content-length": 9 }).write("part", () => request.socket.end()),
      "/endless": () => response.writeHead(200, { "content-type": "text/event-stream" }).write("data: first\n\n"),
      "/silent": () => {}
    }
    const echo = () =>
      send(
        JSON.stringify({ method: request.method, url: request.url, headers: request.headers, body: body.toString() })
      )
    ;(routes[request.url] ?? echo)()
  })
  const client = HttpClient.mapRequest(yield* HttpClient.HttpClient, HttpClientRequest.prependUrl(running.url))
  /** Gives the effect that waits until the next request's socket has closed. */
  const nextClosed = () => {
    const arrived = once(running.server, "request")
    const closed = arrived.then(([request]) => new Promise((resolve) => request.socket.on("close", resolve)))
    return { arrived: Effect.promise(() => arrived), closed: Effect.promise(() => closed) }
  }
  return { client, nextClosed }
})

const jsonOf = (request) => Effect.flatMap(request, (response) => response.json)
const textOf = (request) => Effect.flatMap(request, (response) => response.text)

describe.each([
  ["effect-gun", NodeGun.layerHttpClient()],
  ["fetch", FetchHttpClient.layer],
  // Effect 4's needs Node 22.
  ...byVersion([["undici", NodeHttpClient.layerUndici]], [])
])("%s", (name, layer) => {
  const test = (title, body) =>
    it.scopedLive(title, () =>
      Effect.flatMap(site, (given) => Effect.gen(() => body(given))).pipe(Effect.provide(layer))
    )

  test("methods, URL parameters, headers and trace headers are sent", function* ({ client }) {
    for (const method of ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]) {
      const request = HttpClientRequest.make(method)("/echo", { urlParams: { q: "a b&é" }, headers: { "X-One": "1" } })
      const echo = yield* jsonOf(client.execute(request))
      expect(echo).toMatchObject({
        method,
        url: "/echo?q=a+b%26%C3%A9",
        headers: { "x-one": "1", traceparent: expect.any(String) }
      })
    }
    expect(yield* textOf(client.head("/echo"))).toBe("")
  })

  test("every kind of body is sent", function* ({ client }) {
    const bytes = Buffer.from("é")
    const bodies = [
      HttpBody.text("é"),
      HttpBody.uint8Array(bytes),
      HttpBody.raw("é"),
      HttpBody.raw(bytes),
      HttpBody.raw(new Blob(["é"])),
      HttpBody.raw(Uint8Array.from(bytes).buffer),
      HttpBody.stream(Stream.make(bytes.subarray(0, 1), bytes.subarray(1))),
      HttpBody.stream(Stream.make(bytes), "text/plain", 2),
      HttpBody.fileWeb(new File(["é"], "a.txt"))
    ]
    for (const body of bodies) expect((yield* jsonOf(client.post("/echo", { body }))).body).toBe("é")
    const file = yield* Effect.provide(HttpBody.file("LICENSE"), NodeFileSystem.layer)
    expect((yield* jsonOf(client.post("/echo", { body: file }))).body).toMatch(/^MIT License/)
    const params = HttpBody.urlParams(UrlParams.fromInput({ a: "b c" }))
    expect(yield* (yield* client.post("/mirror", { body: params })).urlParamsBody).toEqual(
      UrlParams.fromInput([["a", "b c"]])
    )
    expect(yield* jsonOf(client.post("/mirror", { body: HttpBody.unsafeJson({ a: [1] }) }))).toEqual({ a: [1] })
  })

  test("FormData goes out with its length", function* ({ client }) {
    for (const size of [3, 3 << 20]) {
      // On Node 20, undici 7 takes only its own FormData.
      const form = name === "undici" ? new UndiciFormData() : new FormData()
      form.append("field", "line\né")
      form.append("file", new File([new Uint8Array(size).fill(7)], 'a "b".bin', { type: "image/png" }))
      const body = HttpBody.formData(form)
      const mirrored = yield* client.post("/mirror", { body })
      const type = { "content-type": mirrored.headers["content-type"] }
      const back = yield* Effect.tryMapPromise(mirrored.arrayBuffer, {
        try: (bytes) => new Response(bytes, { headers: type }).formData(),
        catch: (error) => error
      })
      const file = back.get("file")
      expect([back.get("field"), file.name, file.type, file.size]).toEqual([
        "line\r\né",
        'a "b".bin',
        "image/png",
        size
      ])
      expect(Number((yield* jsonOf(client.post("/echo", { body }))).headers["content-length"])).toBeGreaterThan(size)
    }
  })

  test("every reader reads, and the buffered ones can be run twice", function* ({ client }) {
    const mirror = (text) => client.post("/mirror", { body: HttpBody.text(text) })
    const response = yield* mirror('"é"')
    expect([yield* response.text, yield* response.text, yield* response.json]).toEqual(['"é"', '"é"', "é"])
    expect(Buffer.from(yield* (yield* mirror("abc")).arrayBuffer).toString()).toBe("abc")
    expect(yield* Stream.mkString(Stream.decodeText((yield* mirror("abc")).stream))).toBe("abc")
    expect(yield* jsonOf(mirror(""))).toBe(null)
    expect(yield* textOf(client.get("/latin1"))).toBe("é")
  })

  test("several Set-Cookie fields stay apart, and withCookiesRef sends them back", function* ({ client }) {
    const remembering = HttpClient.withCookiesRef(client, yield* Ref.make(byVersion(Cookies.empty, [])))
    const response = yield* remembering.get("/cookies")
    expect([Cookies.toRecord(response.cookies), response.headers["x-two"]]).toEqual([{ a: "1", b: "2" }, "1, 2"])
    expect((yield* jsonOf(remembering.get("/echo"))).headers.cookie).toBe("a=1; b=2")
  })

  test("followRedirects and retryTransient work", function* ({ client }) {
    expect((yield* HttpClient.retryTransient(client, { times: 2 }).post("/flaky")).status).toBe(200)
    expect((yield* jsonOf(HttpClient.followRedirects(client).get("/redirect"))).url).toBe("/echo")
  })

  test("failures are the platform's errors", function* ({ client }) {
    const [port] = yield* Effect.promise(() => freePorts(1))
    const refused = yield* Effect.flip(HttpClient.get(`http://127.0.0.1:${port}`))
    const cut = yield* Effect.flip(textOf(client.get("/cut")))
    const notJson = yield* Effect.flip(jsonOf(client.get("/latin1")))
    const badBody = yield* Effect.flip(client.post("/echo", { body: HttpBody.stream(Stream.fail(new Error("disk"))) }))
    const errors = [refused, cut, notJson, badBody]
    const [transport, decode] = byVersion(
      ["RequestError Transport", "ResponseError Decode"],
      ["HttpClientError TransportError", "HttpClientError DecodeError"]
    )
    expect(errors.map(({ _tag, reason }) => `${_tag} ${reason._tag ?? reason}`)).toEqual([
      transport,
      decode,
      decode,
      transport
    ])
    if (name === "effect-gun")
      expect(errors.map((error) => error.cause._tag ?? error.cause.message)).toEqual([
        "ConnectionError",
        "DownError",
        "StreamError",
        "disk"
      ])
  })

  test("interruption, a Stream left early and a closed Scope each release the connection", function* ({
    client,
    nextClosed
  }) {
    const silent = nextClosed()
    const waiting = yield* Effect.fork(client.get("/silent"))
    yield* silent.arrived
    yield* Fiber.interrupt(waiting)
    yield* silent.closed

    const streamed = nextClosed()
    expect((yield* Stream.runHead(Sse.events(yield* client.get("/endless")))).value.data).toBe("first")
    yield* streamed.closed

    const scoped = nextClosed()
    yield* Effect.scoped(HttpClient.withScope(client).get("/endless"))
    yield* scoped.closed
  })

  test("a body that nobody reads is released when its response is collected", function* ({ client, nextClosed }) {
    const { closed } = nextClosed()
    yield* Effect.promise(() => Effect.runPromise(Effect.asVoid(client.get("/endless"))))
    const collecting = Effect.forever(
      Effect.async((resume) => void setImmediate(() => resume(Effect.sync(() => collectGarbage()))))
    )
    yield* Effect.raceFirst(closed, collecting)
  })

  test("the differences that the manual lists", function* ({ client }) {
    const { headers } = yield* jsonOf(client.get("/echo"))
    const nodeStream = yield* Effect.either(
      client.post("/echo", { body: HttpBody.raw(Readable.from([Buffer.from("a")])) })
    )
    const form = yield* client.post("/mirror", { body: HttpBody.urlParams(UrlParams.fromInput({ a: "b" })) })
    const twice = yield* client.get("/echo")
    expect({
      followsRedirects: (yield* client.get("/redirect")).status === 200,
      decompresses: (yield* textOf(client.get("/gzip"))) === "plain",
      userAgent: headers["user-agent"],
      formData: (yield* Effect.option(form.formData)).value?.get("a"),
      takesNodeStream: nodeStream._tag === "Right",
      mixesReaders: (yield* Effect.either(Effect.zip(twice.text, twice.arrayBuffer)))._tag === "Right"
    }).toEqual(
      {
        "effect-gun": {
          followsRedirects: true,
          decompresses: true,
          userAgent: "effect-gun",
          formData: "b",
          takesNodeStream: true,
          mixesReaders: true
        },
        fetch: {
          followsRedirects: true,
          decompresses: true,
          userAgent: "node",
          formData: "b",
          takesNodeStream: false,
          mixesReaders: byVersion(false, true)
        },
        undici: {
          followsRedirects: false,
          decompresses: false,
          userAgent: undefined,
          formData: undefined,
          takesNodeStream: true,
          mixesReaders: false
        }
      }[name]
    )
  })
})

it.scopedLive("our Layer speaks HTTP/2, and follows redirects when asked", () =>
  Effect.gen(function* () {
    const { url } = yield* h2Server((request, response) =>
      request.url === "/" ? response.writeHead(307, { location: "/there" }).end() : response.end(request.httpVersion)
    )
    expect(yield* textOf(HttpClient.get(url))).toBe("2.0")
  }).pipe(Effect.provide(NodeGun.layerHttpClient({ tls: { ca }, maxRedirects: 1 })))
)

it.effect("our Layer runs over MockSocket", () =>
  jsonOf(HttpClient.get("https://api.test/user")).pipe(
    Effect.map((user) => expect(user).toEqual({ id: 1 })),
    Effect.provide(
      GunHttpClient.layer().pipe(
        Layer.provide(NodeGun.layerWithoutSocket),
        Layer.provide(MockSocket.layerRoutes({ "/user": { json: { id: 1 } } }))
      )
    )
  )
)

it.scopedLive("a path cannot climb out of our Layer's baseUrl", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => response.end(request.url))
    const layer = NodeGun.layerHttpClient({ baseUrl: `${url}/v1` })
    const get = (path) => Effect.provide(textOf(HttpClient.get(path)), layer)
    for (const path of ["/../admin", "users/%2e%2E", ".."]) {
      expect((yield* Effect.flip(get(path))).cause).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
    }
    expect(yield* get("/a..b?c=/../")).toBe("/v1/a..b?c=/../")
  })
)

it.scopedLive("a Blob that cannot be read is not reported as a body of the wrong length", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer(() => {})
    const blob = Object.assign(new Blob(["a"]), {
      stream: () => new ReadableStream({ pull: (controller) => controller.error(new Error("disk")) })
    })
    const body = HttpBody.stream(Progress.upload(blob, () => Effect.void))
    const error = yield* Effect.flip(HttpClient.post(url, { body }))
    expect(error.message).not.toContain("content-length")
    expect(error.cause.message).toBe("disk")
  }).pipe(Effect.provide(NodeGun.layerHttpClient()))
)
