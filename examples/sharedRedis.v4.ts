/** One rate limit and one cache for many processes, on Redis and Effect 4. It needs @effect/platform-node and redis. */
import * as NodeRedis from "@effect/platform-node/NodeRedis"
import { Console, Duration, Effect, Layer } from "effect"
import { Persistence, RateLimiter } from "effect/persistence"
import { HttpCache, Pool } from "effect-gun/v4"

/** A bucket of one spaces requests evenly. A larger one could be emptied twice within a second. */
export const sharedLimit = (perSecond: number) =>
  Effect.map(RateLimiter.RateLimiter, (limiter): Pool.RateLimit => {
    const rate = { algorithm: "token-bucket", limit: 1, window: 1000 / perSecond, onExceeded: "delay" } as const
    const claim = (key: string) => Effect.timeout(limiter.consume({ ...rate, key }), "1 second")
    return { take: (key) => Effect.flatMap(claim(key), ({ delay }) => Effect.sleep(delay)) }
  })

export const sharedCache = Effect.gen(function* () {
  const values = yield* (yield* Persistence.BackingPersistence).make("http")
  const store: HttpCache.Store = {
    get: (key) => Effect.map(values.get(key), (held) => held && Buffer.from((held as { text: string }).text, "base64")),
    set: (key, bytes, { ttl }) =>
      values.set(key, { text: Buffer.from(bytes).toString("base64") }, Duration.millis(ttl)),
    remove: values.remove
  }
  return yield* HttpCache.make({ store, namespace: "api" })
})

export const layerRedis = (host: string, port: number) =>
  Layer.provide(
    Layer.merge(Layer.provide(RateLimiter.layer, RateLimiter.layerStoreRedis()), Persistence.layerBackingRedis),
    // While Redis is down, a command fails at once.
    NodeRedis.layer({ socket: { host, port }, disableOfflineQueue: true })
  )

export const main = (url: string) =>
  Effect.gen(function* () {
    const api = yield* Pool.make({ rateLimit: yield* sharedLimit(20), cache: yield* sharedCache })
    const response = yield* api.get(url)
    yield* Console.log(response.cached ?? "fetched", yield* response.text)
  }).pipe(Effect.scoped, Effect.provide(layerRedis("127.0.0.1", 6379)))
