/** A program that is written against Effect's HttpClient moves over by changing one Layer. */
import { FetchHttpClient, HttpClient, HttpClientResponse } from "@effect/platform"
import { Console, Effect, Schema } from "effect"
import { NodeGun } from "effect-gun/node"

const User = Schema.Struct({ id: Schema.Number, name: Schema.String })

export const main = (url: string) =>
  Effect.gen(function* () {
    const getUser = Effect.flatMap(HttpClient.get(url), HttpClientResponse.schemaBodyJson(User))
    yield* Console.log("fetch:", yield* Effect.provide(getUser, FetchHttpClient.layer))

    yield* Console.log("effect-gun:", yield* Effect.provide(getUser, NodeGun.layerHttpClient()))
  })
