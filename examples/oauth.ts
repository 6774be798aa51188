/** OAuth with a refresh token. However many requests meet an expired access token, it is refreshed once. */
import { Console, Effect, Redacted, Schema } from "effect"
import { Middleware, Pool } from "effect-gun"

const Grant = Schema.Struct({
  access_token: Schema.String,
  expires_in: Schema.optional(Schema.Number),
  refresh_token: Schema.optional(Schema.String)
})

export const main = (baseUrl: string, firstRefreshToken: Redacted.Redacted<string>) =>
  Effect.gen(function* () {
    const authority = yield* Pool.make({ baseUrl, failOnStatus: true })
    let refreshToken = firstRefreshToken

    const accessToken = Effect.gen(function* () {
      const form = { grant_type: "refresh_token", refresh_token: refreshToken }
      const response = yield* authority.post("/token", { form })
      const grant = yield* response.schemaJson(Grant)
      if (grant.refresh_token !== undefined) refreshToken = Redacted.make(grant.refresh_token)
      return { token: Redacted.make(grant.access_token), expiresIn: grant.expires_in && grant.expires_in * 1000 }
    })

    const api = yield* Pool.make({ baseUrl, failOnStatus: true, middleware: [Middleware.bearer(accessToken)] })
    const order = (item: string) => Effect.flatMap(api.post("/orders", { json: { item } }), (response) => response.text)

    yield* Console.log(yield* order("tea"))
    const later = yield* Effect.forEach(["milk", "bread", "jam"], order, { concurrency: "unbounded" })
    yield* Console.log(later.join("\n"))
  }).pipe(Effect.scoped)
