/** A server may send back what was Redacted. It still reaches no span, log, error or recording. */
import { tmpdir } from "node:os"
import { join } from "node:path"
import { HttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { GunHttpClient, Middleware, Sse } from "effect-gun"
import { NodeFile } from "effect-gun/node"
import { Recording } from "effect-gun/testing"
import { bodyOf } from "../../../test/support/mock.js"
import { printed, SHOWING, shownBy } from "./secretsRig.js"
import { served } from "./served.js"

const SECRET = "hunter2+/x"
const hidden = Redacted.make(SECRET)
const ESCAPED = encodeURIComponent(SECRET)

const echoing = {
  "POST /login": { status: 307, headers: { location: `/as/${ESCAPED}`, "x-seen": SECRET } },
  "POST /as/:who": { status: 403, headers: { "x-seen": SECRET }, json: { problem: `${SECRET} is not known` } }
}

it.scoped.each([
  ["query", { query: { who: hidden } }],
  ["form", { form: { who: hidden } }],
  ["JSON body", { json: { deep: [hidden] } }],
  ["header", { headers: { who: hidden } }],
  ["trailer", { body: "", trailers: { who: hidden } }]
])("a Redacted in a %s stays hidden when a redirect and a refusal quote it", ([, options]) =>
  Effect.gen(function* () {
    const recording = yield* Recording.make()
    const seen = []
    const watching = Middleware.make((request, next) => seen.push(printed(request)) && next(request))
    const { result, text } = yield* shownBy(
      Effect.gen(function* () {
        const attemptMiddleware = [watching, recording.middleware]
        const { pool } = yield* served(echoing, { ...SHOWING, attemptMiddleware, maxRedirects: 1, failOnStatus: true })
        return yield* Effect.flip(pool.post("/login", options))
      })
    )
    expect(result).toMatchObject({ path: "/as/REDACTED", body: '{"problem":"<redacted> is not known"}' })
    expect(result.headers.get("x-seen")).toBe(SECRET)
    expect(text).toContain("http://a.test/as/REDACTED")
    expect([text, printed(result), ...seen, printed(yield* recording.har)].join("\n")).not.toContain("hunter2")
  })
)

it.scoped("an error that quotes the content type leaves out a Redacted in it", () =>
  Effect.gen(function* () {
    const { pool } = yield* served({ "GET /": { headers: { "content-type": `text/plain; for=${SECRET}` }, body: "x" } })
    const get = pool.get("/", { query: { who: hidden } })
    const asJson = yield* Effect.flip(Effect.flatMap(get, (response) => response.json))
    const asEvents = yield* Effect.flip(Effect.flatMap(get, (response) => Sse.forEach(response, () => Effect.void)))
    expect(asJson.message).toContain("text/plain; for=<redacted>")
    expect([asJson, asEvents].map((error) => printed(error)).join()).not.toContain("hunter2")
  })
)

it.scopedLive("a download's Redacted query stays hidden after a redirect", () =>
  Effect.gen(function* () {
    const { pool } = yield* served({ "GET /login": echoing["POST /login"], "GET /as/:who": { status: 403 } })
    const file = join(tmpdir(), `effect-gun-${crypto.randomUUID()}`)
    const error = yield* Effect.flip(NodeFile.download(pool, "/login", file, { query: { who: hidden } }))
    expect(error).toMatchObject({ status: 403, path: "/as/REDACTED" })
  })
)

it.scoped("a recording hides a short Redacted by its name, and replays whatever its value", () =>
  Effect.gen(function* () {
    const recording = yield* Recording.make()
    const { pool } = yield* served({ "POST /": "count 4711" }, { attemptMiddleware: [recording.middleware] })
    const asking = (n) => ({ query: { n: Redacted.make(n) }, json: { card: Redacted.make({ n }) } })
    yield* bodyOf(pool.post("/", asking("4711")))
    const har = yield* recording.har
    expect(printed(har.log.entries[0].request)).not.toContain("4711")
    const replaying = yield* served(Recording.routes(har))
    expect(yield* bodyOf(replaying.pool.post("/", asking("1")))).toBe("count 4711")
  })
)

it.scoped("a Redacted host header is not in a span's URL", () =>
  Effect.gen(function* () {
    const headers = { host: Redacted.make("hunter2.test") }
    const { text } = yield* shownBy(
      Effect.flatMap(served({ "GET /": "" }, SHOWING), ({ pool }) => pool.get("/", { headers }))
    )
    expect(text).toContain("http://a.test/")
    expect(text).not.toContain("hunter2")
  })
)

it.scoped("the credentials of a baseUrl are sent by the Layer, and Effect's own spans and errors do not see them", () =>
  Effect.gen(function* () {
    const options = { baseUrl: "http://ada:hunter2@a.test/v1?key=hunter2" }
    const { pool, server } = yield* served({ "GET /v1/a": { status: 404 }, "GET /v10": "" }, options)
    const asked = Effect.flatMap(Effect.map(HttpClient.HttpClient, HttpClient.filterStatusOk), (client) =>
      Effect.zipRight(client.get("http://a.test/v10"), client.get("/a", { urlParams: { b: 1 } }))
    )
    const { result, text } = yield* shownBy(Effect.flip(Effect.provide(asked, GunHttpClient.layerFromPool(pool))))
    expect((yield* server.requests).map(({ path, headers }) => [path, headers.get("authorization")])).toEqual([
      ["/v10", undefined],
      ["/v1/a?b=1&key=hunter2", `Basic ${btoa("ada:hunter2")}`]
    ])
    expect(text).toContain("http://a.test/v1/a?b=1")
    expect(text + result.message + JSON.stringify(result)).not.toContain("hunter2")
  })
)
