/** At most so many requests at once. The server is busy until a body has ended, so that is how long a permit lasts. */
import { Console, Effect } from "effect"
import { Middleware, Pool } from "effect-gun"

export const limit = (most: number) =>
  Effect.gen(function* () {
    const permits = yield* Effect.makeSemaphore(most)
    const scope = yield* Effect.scope
    const release = permits.release(1)
    return Middleware.make((request, next) =>
      Effect.uninterruptibleMask((restore) =>
        Effect.gen(function* () {
          yield* restore(permits.take(1))
          const response = yield* Effect.onError(restore(next(request)), () => release)
          const finished = Effect.interruptible(Effect.ignore(Middleware.finished(response)))
          yield* Effect.forkIn(Effect.ensuring(finished, release), scope)
          return response
        })
      )
    )
  })

export const main = (baseUrl: string) =>
  Effect.gen(function* () {
    // Around each try, so that a request holds no permit while it waits for a retry or a token.
    const api = yield* Pool.make({ baseUrl, attemptMiddleware: [yield* limit(2)] })
    const report = (id: number) => Effect.flatMap(api.get(`/reports/${id}`), (response) => response.text)
    const reports = yield* Effect.forEach([1, 2, 3, 4, 5, 6], report, { concurrency: "unbounded" })
    yield* Console.log(reports.at(-1))
  }).pipe(Effect.scoped)
