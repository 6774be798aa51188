/** The client in users.ts as a service on Effect 4, with a token, status checks and retries. */
import { Console, Context, Effect, Layer, type Redacted } from "effect"
import { Pool } from "effect-gun/v4"
import { type UsersClient, usersOn } from "./users.js"

class Users extends Context.Service<Users, UsersClient>()("Users") {}

const usersLayer = (baseUrl: string, token: Redacted.Redacted<string>) => {
  const pool = Pool.make({ ...Pool.recommended, baseUrl, headers: { "x-api-key": token }, failOnStatus: true })
  return Layer.effect(Users, Effect.map(pool, usersOn))
}

export const main = (baseUrl: string, token: Redacted.Redacted<string>) =>
  Effect.gen(function* () {
    const users = yield* Users
    yield* Console.log("created", yield* users.create("Ada & co"))
    yield* Console.log("found", yield* users.search("Ada & co"))
    yield* Console.log("user 2 is", yield* users.find(2))
  }).pipe(Effect.provide(usersLayer(baseUrl, token)))
