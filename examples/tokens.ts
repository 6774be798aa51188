/** Tokens over server-sent events. The server hangs up after every three, and the Stream resumes by itself. */
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Schema, Stream } from "effect"
import { Connection, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { http1Server } from "./support/server.js"

const decodeToken = Schema.decode(Schema.parseJson(Schema.Struct({ token: Schema.String })))

Effect.gen(function* () {
  const api = yield* Connection.open(yield* http1Server)
  yield* Sse.reconnecting((headers) => api.get("/tokens", { headers })).pipe(
    Stream.mapEffect((event) => decodeToken(event.data)),
    Stream.runForEach(({ token }) => Console.log(token))
  )
}).pipe(Effect.scoped, Effect.provide(NodeGun.layer), NodeRuntime.runMain)
