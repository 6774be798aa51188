/** A pool with a cache, before a mock server. */
import { Effect, Layer, Stream } from "effect"
import { HttpCache, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { advance, begin } from "../../../test/support/mock.js"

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

/** A body whose pieces come a second apart, the first at once. */
export const paced = (...pieces) => ({
  ...FRESH,
  stream: Stream.flatMap(Stream.fromIterable([...pieces.entries()]), ([at, piece]) =>
    Stream.fromEffect(
      Effect.zipRight(at > 0 ? Effect.sleep(1000) : Effect.void, Effect.isEffect(piece) ? piece : Effect.succeed(piece))
    )
  )
})

export const together = (requests) => begin(Effect.all(requests, { concurrency: "unbounded" }))

/** Lets time pass in steps, so that what one step starts is under way in the next. */
export const pass = (millis, step = 10) => Effect.repeatN(advance(step), millis / step - 1)

/** A store over a Map. */
export const mapStore = (values = new Map()) => ({
  values,
  get: (key) => Effect.sync(() => values.get(key)),
  set: (key, value) => Effect.sync(() => values.set(key, value)),
  remove: (key) => Effect.sync(() => values.delete(key))
})
