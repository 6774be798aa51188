/** A typed client of a REST API. The recipe restClient makes it a service. */
import { Effect, Schema } from "effect"
import type { Pool } from "effect-gun"

const User = Schema.Struct({ id: Schema.Number, name: Schema.String })

export const usersOn = (api: Pool.Pool) => ({
  search: (name: string) =>
    Effect.flatMap(api.get("/users", { query: { name } }), (response) => response.schemaJson(Schema.Array(User))),

  create: (name: string) =>
    Effect.flatMap(api.post("/users", { json: { name } }), (response) => response.schemaJson(User)),

  /** Gives undefined if there is no such user. */
  find: (id: number) =>
    api.get("/users/:id", { params: { id } }).pipe(
      Effect.flatMap((response) => response.schemaJson(User)),
      Effect.catchTag("StreamError", (error) => (error.status === 404 ? Effect.succeed(undefined) : Effect.fail(error)))
    )
})

export type UsersClient = ReturnType<typeof usersOn>
