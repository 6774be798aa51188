/** A program that is written against @effect/platform's HttpClient moves over by changing one Layer. */
import { FetchHttpClient, HttpClient, HttpClientResponse } from "@effect/platform"
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Schema } from "effect"
import { NodeGun } from "effect-gun/node"
import { http1Server } from "./support/server.js"

const User = Schema.Struct({ id: Schema.Number, name: Schema.String })

const getUser = (base: string) =>
  Effect.flatMap(HttpClient.get(`${base}/users/1`), HttpClientResponse.schemaBodyJson(User))

Effect.gen(function* () {
  const base = yield* http1Server
  yield* Console.log("fetch:", yield* Effect.provide(getUser(base), FetchHttpClient.layer))
  yield* Console.log("effect-gun:", yield* Effect.provide(getUser(base), NodeGun.layerHttpClient()))
}).pipe(Effect.scoped, NodeRuntime.runMain)
