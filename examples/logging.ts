/** A log line for each request, and one for each try. They have the caller's annotations, and no query or header. */
import { Effect, Schedule } from "effect"
import { Middleware, Pool } from "effect-gun"

export const logged = (label: string) =>
  Middleware.make((request, next) => {
    // A query may hold a key.
    const line = `${request.method} ${new URL(request.url).pathname}`
    return next(request).pipe(
      Effect.tap((response) => Effect.log(`${line} gave ${response.status}`)),
      Effect.tapError((error) => Effect.logWarning(`${line} failed: ${error.message}`)),
      Effect.onInterrupt(() => Effect.log(`${line} was given up`)),
      // It adds the time taken to each line.
      Effect.withLogSpan(label)
    )
  })

export const main = (baseUrl: string) =>
  Effect.gen(function* () {
    const api = yield* Pool.make({
      baseUrl,
      headers: { "x-api-key": "key" },
      retryRequests: Schedule.recurs(1),
      middleware: [logged("request")],
      attemptMiddleware: [logged("try")]
    })
    const response = yield* Effect.annotateLogs(api.get("/users", { query: { name: "Ada" } }), "job", "search")
    yield* response.json
  }).pipe(Effect.scoped)
