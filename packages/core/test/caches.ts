/** A pool with a cache, before a mock server. */
import { Effect, Layer } from "effect"
import { HttpCache, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"

export const BASE = "https://a.test"

export const control = (directives, more?) => ({ headers: { "cache-control": directives, ...more } })

export const FRESH = control("max-age=60")

/** A date on the TestClock. */
export const dated = (seconds) => new Date(seconds * 1000).toUTCString()

/** The body, and after it how the cache answered, if it did. */
export const outcome = (request) =>
  Effect.flatMap(request, (response) =>
    Effect.map(response.text, (text) => [text, response.cached].filter(Boolean).join(" "))
  )

/**
 * `answers` is one response, a list whose last goes on for ever, or a function of the request and its number. A
 * response with no body of its own has that number.
 */
export const cachedPool = (answers, { cache: cacheOptions, server: serverOptions, ...options } = {}) =>
  Effect.gen(function* () {
    const seen = []
    const route = (request) => {
      const number = seen.push(request)
      const list = [answers].flat()
      const answer = typeof answers === "function" ? answers(request, number) : (list[number - 1] ?? list.at(-1))
      const hasBody = Effect.isEffect(answer) || answer.stream || answer.events || answer.status === 304
      return hasBody ? answer : { body: `${number}`, ...answer }
    }
    const server = yield* MockSocket.makeServer(route, serverOptions)
    const context = yield* Layer.build(Layer.provide(NodeGun.layerWithoutSocket, server.layer))
    const cache = yield* HttpCache.make(cacheOptions)
    const poolWith = (more?) => Effect.provide(Pool.make({ baseUrl: BASE, cache, ...more }), context)
    const pool = yield* poolWith(options)
    return { pool, poolWith, server, seen, get: (more?, path = "/") => outcome(pool.get(path, more)) }
  })

/** A store over a Map. */
export const mapStore = (values = new Map()) => ({
  values,
  get: (key) => Effect.sync(() => values.get(key)),
  set: (key, value) => Effect.sync(() => values.set(key, value)),
  remove: (key) => Effect.sync(() => values.delete(key))
})
