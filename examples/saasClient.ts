/** A client of a SaaS API: OAuth, a rate limit, a listing in pages, and refusals with a type. */
import { Console, Data, Effect, Redacted, Schema, Stream } from "effect"
import { Middleware, Pool, StreamError } from "effect-gun"

const Grant = Schema.Struct({ access_token: Schema.String, expires_in: Schema.Number })
const Invoice = Schema.Struct({ id: Schema.String, total: Schema.Number })
const Problem = Schema.Struct({ code: Schema.String })

class Declined extends Data.TaggedError("Declined")<{ readonly code: string }> {}

export const main = (baseUrl: string, secret: Redacted.Redacted<string>) =>
  Effect.gen(function* () {
    const authority = yield* Pool.make({ ...Pool.recommended, baseUrl, failOnStatus: true })
    const form = { grant_type: "client_credentials", client_id: "billing", client_secret: secret }
    const token = authority.post("/token", { form, idempotent: true }).pipe(
      Effect.flatMap((response) => response.schemaJson(Grant)),
      Effect.map((grant) => ({ token: Redacted.make(grant.access_token), expiresIn: grant.expires_in * 1000 }))
    )

    const api = yield* Pool.make({
      ...Pool.recommended,
      baseUrl: `${baseUrl}/v1`,
      failOnStatus: true,
      deadline: "1 minute",
      rateLimit: { limit: 20, per: "1 second" },
      middleware: [Middleware.bearer(token)]
    })

    const invoicesOf = (customer: string) =>
      api.pages("/customers/:customer/invoices", { params: { customer }, query: { state: "open" } }).pipe(
        Stream.mapEffect((page) => page.schemaJson(Schema.Array(Invoice))),
        Stream.flatMap(Stream.fromIterable)
      )

    const pay = (id: string) =>
      api.post("/invoices/:id/pay", { params: { id }, headers: { "idempotency-key": encodeURIComponent(id) } }).pipe(
        Effect.flatMap((response) => response.schemaJson(Invoice)),
        Effect.catchIf(StreamError.isRejected, (error) =>
          Effect.gen(function* () {
            return yield* error.status === 402 ? new Declined(yield* error.schemaJson(Problem)) : error
          })
        )
      )

    yield* Stream.runForEach(invoicesOf("Ada & co/EU"), ({ id }) =>
      pay(id).pipe(
        Effect.flatMap(({ total }) => Console.log(`${id}: paid ${total}`)),
        Effect.catchTag("Declined", ({ code }) => Console.log(`${id}: ${code}`))
      )
    )
  }).pipe(Effect.scoped)
