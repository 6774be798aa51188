/** One rate limit and one cache for many processes, on Redis and Effect 3. It needs @effect/experimental and ioredis. */
import { Persistence, RateLimiter } from "@effect/experimental"
import * as RedisPersistence from "@effect/experimental/Persistence/Redis"
import * as RedisLimits from "@effect/experimental/RateLimiter/Redis"
import { Console, Duration, Effect, Layer, Option } from "effect"
import { HttpCache, Pool } from "effect-gun"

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
    get: (key) =>
      Effect.map(values.get(key), (text) => (Option.isSome(text) ? Buffer.from(`${text.value}`, "base64") : undefined)),
    set: (key, bytes, { ttl }) =>
      values.set(key, Buffer.from(bytes).toString("base64"), Option.some(Duration.millis(ttl))),
    remove: values.remove
  }
  return yield* HttpCache.make({ store, namespace: "api" })
})

export const layerRedis = (host: string, port: number) => {
  // While Redis is down, a command fails at the next attempt to connect.
  const redis = { host, port, maxRetriesPerRequest: 0, retryStrategy: () => 100 }
  return Layer.merge(Layer.provide(RateLimiter.layer, RedisLimits.layerStore(redis)), RedisPersistence.layer(redis))
}

export const main = (url: string) =>
  Effect.gen(function* () {
    const api = yield* Pool.make({ rateLimit: yield* sharedLimit(20), cache: yield* sharedCache })
    const response = yield* api.get(url)
    yield* Console.log(response.cached ?? "fetched", yield* response.text)
  }).pipe(Effect.scoped, Effect.provide(layerRedis("127.0.0.1", 6379)))
