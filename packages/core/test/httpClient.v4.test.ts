/** What only Effect 4's HttpClient asks of our Layer. */
import { inspect } from "node:util"
import { expect, it } from "@effect/vitest"
import { GunHttpClient, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { Recording } from "effect-gun/testing"
import { Cause, Effect, Redacted, Schedule, Schema, Stream } from "effect4"
import { HttpBody, HttpClient } from "effect4/http"
import { HttpApi, HttpApiClient, HttpApiEndpoint, HttpApiGroup } from "effect4/http-api"
import { httpServer } from "../../../test/support/servers.js"
import { livePool } from "./pools.js"
import { printed, SHOWING, shownBy } from "./secretsRig.js"

const SECRET = "s3cr3t"

const api = HttpApi.make("api").add(
  HttpApiGroup.make("hooks").add(
    HttpApiEndpoint.get("call", "/hooks/:token", {
      params: { token: Schema.RedactedFromValue(Schema.String) },
      success: Schema.String
    })
  )
)

const hangUp = (request) => request.socket.destroy()
const cutShort = (request, response) =>
  response
    .writeHead(200, { "content-type": "application/json", "content-length": 9 })
    .write('"a', () => request.socket.end())

it.scopedLive.each([
  { when: "before the response", handler: hangUp, tag: "TransportError" },
  { when: "in the body", handler: cutShort, tag: "DecodeError" }
])("a Redacted path parameter is in no part of a failure $when", ({ handler, tag }) =>
  Effect.gen(function* () {
    const client = yield* HttpApiClient.make(api, { baseUrl: (yield* httpServer(handler)).url })
    const error = yield* Effect.flip(client.hooks.call({ params: { token: Redacted.make(SECRET) } }))
    const { cause } = error.reason
    const printed = [Cause.pretty(Cause.fail(error)), JSON.stringify(error), inspect(cause), cause.stack]
    expect(printed.join("\n")).not.toContain(SECRET)
    expect(error.reason._tag).toBe(tag)
    expect(cause).toMatchObject({ _tag: "DownError", method: "GET", path: "/hooks/REDACTED" })
  }).pipe(Effect.provide(NodeGun.layerHttpClient()))
)

it.scopedLive("a Redacted path parameter is hidden under the Layer's baseUrl too", () =>
  Effect.gen(function* () {
    const layer = NodeGun.layerHttpClient({ baseUrl: `${(yield* httpServer(hangUp)).url}/v1` })
    const call = (client) => client.hooks.call({ params: { token: Redacted.make(SECRET) } })
    const error = yield* Effect.flip(Effect.provide(Effect.flatMap(HttpApiClient.make(api), call), layer))
    expect(Cause.pretty(Cause.fail(error)) + JSON.stringify(error)).not.toContain(SECRET)
  })
)

it.scopedLive("a Redacted path parameter is hidden in the errors of Sse", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => response.writeHead(404).end(`Cannot GET ${request.url}`))
    const client = yield* HttpApiClient.make(api, { baseUrl: url })
    const params = { token: Redacted.make(SECRET) }
    const response = yield* client.hooks.call({ params, responseMode: "response-only" })
    const error = yield* Effect.flip(Stream.runDrain(Sse.events(response)))
    expect([error.reason, error.path]).toEqual(["Rejected", "/hooks/REDACTED"])
    expect(Cause.pretty(Cause.fail(error)) + JSON.stringify(error)).not.toContain(SECRET)
  }).pipe(Effect.provide(NodeGun.layerHttpClient()))
)

const redirecting = (request, response) =>
  request.url.startsWith("/v2") ? hangUp(request) : response.writeHead(307, { location: `/v2${request.url}` }).end()

it.scopedLive.each([
  { when: "is lost", handler: hangUp, path: "/hooks/REDACTED" },
  { when: "is lost after a redirect", handler: redirecting, path: "/REDACTED" }
])("a Redacted path parameter is in no span, log or recording of a request that $when", ({ handler, path }) =>
  Effect.gen(function* () {
    const { url } = yield* httpServer(handler)
    const recording = yield* Recording.make()
    const { result, text } = yield* shownBy(
      Effect.gen(function* () {
        const policies = {
          maxRedirects: 1,
          retryRequests: Schedule.recurs(1),
          attemptMiddleware: [recording.middleware]
        }
        const layer = GunHttpClient.layerFromPool(yield* livePool({ ...SHOWING, ...policies }))
        const client = yield* Effect.provide(HttpApiClient.make(api, { baseUrl: url }), layer)
        return yield* Effect.flip(client.hooks.call({ params: { token: Redacted.make(SECRET) } }))
      })
    )
    expect(result.reason.cause.path).toBe(path)
    expect(text).toContain("retry GET /hooks/REDACTED")
    expect([text, printed(result.reason.cause), printed(yield* recording.har)].join("\n")).not.toContain(SECRET)
  })
)

it.scopedLive("a Redacted URL parameter is in no recording", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => response.end(request.url))
    const recording = yield* Recording.make()
    const asked = Effect.flatMap(HttpClient.get(url, { urlParams: { who: Redacted.make(SECRET) } }), ({ text }) => text)
    const layer = NodeGun.layerHttpClient({ attemptMiddleware: [recording.middleware] })
    expect(yield* Effect.provide(asked, layer)).toBe(`/?who=${SECRET}`)
    expect(printed(yield* recording.har)).not.toContain(SECRET)
  })
)

it.scopedLive("a path with nothing Redacted stays in the cause", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(HttpClient.get(`${(yield* httpServer(hangUp)).url}/a b?signature=1`))
    expect(error.reason.cause.path).toBe("/a%20b")
  }).pipe(Effect.provide(NodeGun.layerHttpClient()))
)

it.scopedLive("a Stream of the wrong length is not blamed on bodyFile, which measures its range", () =>
  Effect.gen(function* () {
    const body = HttpBody.stream(Stream.make(new Uint8Array(1)), "text/plain", 2)
    const error = yield* Effect.flip(HttpClient.post((yield* httpServer(() => {})).url, { body }))
    expect(error.reason.description).toBe("the body does not match its content-length")
  }).pipe(Effect.provide(NodeGun.layerHttpClient()))
)
