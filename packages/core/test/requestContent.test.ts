/** `query`, `json`, `form`, and fetch's kinds of body. */
import { openAsBlob, writeFileSync } from "node:fs"
import { Readable } from "node:stream"
import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { tempFolder } from "../../../test/support/process.js"
import { poolOf, recording } from "./echo.js"

const sent = (options, target = "/", defaults = {}) =>
  Effect.gen(function* () {
    const { url, seen } = yield* recording()
    yield* (yield* poolOf({ baseUrl: url, ...defaults })).post(target, options)
    return seen[0]
  })

async function* pieces() {
  yield "a"
  yield Buffer.from("b")
}

it.scopedLive.each([
  ["/", { tag: ["a", "b"], none: undefined, n: 0, on: false }, "/?tag=a&tag=b&n=0&on=false"],
  ["/?own=1#top", { more: 2n }, "/?own=1&more=2"],
  ["/", { "a&b": "x y+z=#%41é\ud800" }, "/?a%26b=x%20y%2Bz%3D%23%2541%C3%A9%EF%BF%BD"],
  ["/", new URLSearchParams("a=1&a=2"), "/?a=1&a=2"],
  ["/", { key: Redacted.make("k") }, "/?key=k"],
  ["/a", {}, "/a"]
])("a query is added to %s as text (case %#)", ([target, query, url]) =>
  Effect.map(sent({ query }, target), (request) => expect(request.url).toBe(url))
)

it.scopedLive.each([
  ["json", () => ({ json: { a: "é", b: Redacted.make("k") } }), "application/json", '{"a":"é","b":"k"}'],
  ["a Redacted with a toJSON", () => ({ json: [Redacted.make(new URL("a://b"))] }), "application/json", '["a://b"]'],
  ["null json", () => ({ json: null }), "application/json", "null"],
  ["json with a type", () => ({ json: 1, headers: { "Content-Type": "a/b" } }), "a/b", "1"],
  ["a form", () => ({ form: { a: ["1 2", "&"] } }), "application/x-www-form-urlencoded", "a=1+2&a=%26"],
  ["a Blob", () => ({ body: new Blob(["ab"], { type: "a/b" }) }), "a/b", "ab"],
  ["URLSearchParams", () => ({ body: new URLSearchParams("a=1") }), expect.stringMatching(/urlencoded/), "a=1"],
  ["a ReadableStream", () => ({ body: new Blob(["ab"]).stream() }), undefined, "ab"],
  ["an async iterable", () => ({ body: pieces() }), undefined, "ab"],
  ["a Node stream", () => ({ body: Readable.from(["a", "b"]) }), undefined, "ab"]
])("%s is sent with its type", ([, options, type, body]) =>
  Effect.map(sent(options()), (request) =>
    expect([request.headers["content-type"], String(request.body)]).toEqual([type, body])
  )
)

it.scopedLive("a default content-type holds for json if it is JSON, and never for a form", () =>
  Effect.gen(function* () {
    const defaults = { headers: { "content-type": "application/vnd.api+json" } }
    expect((yield* sent({ json: 1 }, "/", defaults)).headers["content-type"]).toBe("application/vnd.api+json")
    expect((yield* sent({ form: {} }, "/", defaults)).headers["content-type"]).toMatch(/urlencoded/)
  })
)

it.scopedLive("a request's own boundary beats that of a Blob, whose type is in lower case", () =>
  Effect.gen(function* () {
    const type = "multipart/related; boundary=AbC"
    const body = new Blob(["--AbC\r\n\r\na\r\n--AbC--\r\n"], { type })
    expect((yield* sent({ body, headers: { "content-type": type } })).headers["content-type"]).toBe(type)
  })
)

it.scopedLive("the boundary of a FormData replaces a request's own", () =>
  Effect.gen(function* () {
    const body = new FormData()
    body.append("a", "1")
    const request = yield* sent({ body, headers: { "content-type": "multipart/form-data; boundary=AbC" } })
    const form = yield* Effect.promise(() => new Response(request.body, { headers: request.headers }).formData())
    expect(form.get("a")).toBe("1")
  })
)

it.scopedLive("multipart has a length, keeps names as text, and survives a 307 with its file", () =>
  Effect.gen(function* () {
    const { path } = yield* Effect.acquireRelease(Effect.sync(tempFolder), (made) => Effect.sync(made.remove))
    writeFileSync(`${path}/file`, Buffer.alloc(1_200_000, "f"))
    const body = new FormData()
    body.append('a"\r\nb', "é")
    body.append("file", yield* Effect.promise(() => openAsBlob(`${path}/file`)), 'ré"sumé.txt')
    const { url, seen } = yield* recording((_, response, before) =>
      response.writeHead(before === 0 ? 307 : 200, { location: "/again" }).end()
    )
    const headers = { "content-type": "multipart/form-data" }
    yield* (yield* poolOf()).post(url, { body, headers, maxRedirects: 1 })
    const last = seen[1]
    expect(last.headers["content-length"]).toBe(String(last.body.length))
    const form = yield* Effect.promise(() => new Response(last.body, { headers: last.headers }).formData())
    expect([form.get('a"\r\nb'), form.get("file").name, form.get("file").size]).toEqual(["é", 'ré"sumé.txt', 1_200_000])
  })
)

it.scopedLive.each([
  ["an iterator", pieces],
  ["a ReadableStream", () => new Blob(["ab"]).stream()]
])("a request that is run again does not pass %s off as an empty body", ([, make]) =>
  Effect.gen(function* () {
    const request = (yield* poolOf()).post((yield* recording()).url, { body: make() })
    yield* request
    expect(String(yield* Effect.flip(request))).toMatch(/only once/)
  })
)

it.scopedLive("start takes a query and json", () =>
  Effect.gen(function* () {
    const { url, seen } = yield* recording()
    yield* (yield* (yield* poolOf()).start({ method: "POST", url, query: { a: 1 }, json: [] })).response
    expect([seen[0].url, String(seen[0].body)]).toEqual(["/?a=1", "[]"])
  })
)

const circle = { secret: {} }
circle.secret = circle

it.scopedLive.each([
  [{ json: 1, body: "" }, /not body and json/],
  [{ json: 1, form: {} }, /not json and form/],
  [{ json: circle }, /json cannot be serialised/],
  [{ json: 1n }, /json cannot be serialised/],
  [{ json: () => {} }, /json cannot be serialised/],
  [{ query: "a=1" }, /option query must/],
  [{ query: { a: {} } }, /option query.a must/],
  [{ form: { a: Number.NaN } }, /option form.a must/],
  [{ body: { a: 1 } }, /use json/],
  [{ failOnStatus: 404 }, /option failOnStatus/],
  [{ maxRedirects: -1 }, /option maxRedirects/],
  [{ retryRequests: 3 }, /option retryRequests/]
])("bad content is InvalidRequest, with its method and path (case %#)", ([options, message]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(sent(options, "/a?token=1"))
    expect(error).toMatchObject({ reason: "InvalidRequest", unprocessed: true, method: "POST", path: "/a" })
    expect(error.message).toMatch(message)
    expect(error.message).toMatch(/^127.0.0.1:\d+: .* \[POST \/a\]$/)
  })
)

it.scopedLive("a target that is no URL is refused with its method, and is not quoted", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip((yield* poolOf()).put("users?token=1"))
    expect([error.reason, error.method, error.path]).toEqual(["InvalidRequest", "PUT", undefined])
    expect(error.message).not.toContain("token")
  })
)

it.scopedLive.each([
  ["/users?token=1", "/users"],
  ["//user:token@api.test/users", undefined],
  ["/users\r\ntoken", undefined]
])("without a baseUrl, %j is refused with the path %s", ([target, path]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip((yield* poolOf()).put(target))
    expect([error.reason, error.method, error.path]).toEqual(["InvalidRequest", "PUT", path])
    expect(error.message.endsWith("[PUT /users]")).toBe(path !== undefined)
    expect(error.message).not.toContain("token")
  })
)
