/** A signature over what is really sent. As an `attemptMiddleware`, it is made afresh for each try and each redirect. */
import { createHash, createHmac } from "node:crypto"
import { Clock, Console, Effect, Redacted, Schedule } from "effect"
import { Middleware, Pool } from "effect-gun"

export const signed = (key: Redacted.Redacted<string>) =>
  Middleware.make((request, next) =>
    Effect.gen(function* () {
      const digest = createHash("sha256").update(request.body === undefined ? "" : yield* request.body.bytes)
      const dated = request.with({
        headers: { "content-digest": `sha-256=:${digest.digest("base64")}:`, "x-time": yield* Clock.currentTimeMillis }
      })
      const names = [...new Set(Array.from(dated.headers, ([name]) => name))].sort()
      const lines = [dated.method, dated.url, ...names.map((name) => `${name}: ${dated.headers.get(name)}`)]
      const signature = createHmac("sha256", Redacted.value(key)).update(lines.join("\n")).digest("hex")
      return yield* next(
        dated.with({ headers: { "x-signed": names.join(" "), "x-signature": Redacted.make(signature) } })
      )
    })
  )

export const main = (baseUrl: string, key: Redacted.Redacted<string>) =>
  Effect.gen(function* () {
    const api = yield* Pool.make({
      baseUrl,
      headers: { "x-tenant": "acme" },

      failOnStatus: true,

      retryRequests: Schedule.recurs(1),
      attemptMiddleware: [signed(key)]
    })
    const response = yield* api.put("/old/café menu", { query: { draft: true }, json: { tea: 2 } })
    yield* Console.log(yield* response.text)
  }).pipe(Effect.scoped)
