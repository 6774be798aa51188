/** The one who asks wins over the one who made the adapter, and the work ends with the request. */

import { HttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Exit, Layer, Option, Scope } from "effect"
import { GunHttpClient, Middleware, PlatformSocket, Pool, Tunnel } from "effect-gun"
import { Http1 } from "effect-gun/http1"
import { WebSocket } from "effect-gun/ws"
import { byVersion } from "../../../test/support/version.js"
import { livePool, URL_A } from "./pools.js"

const Tenant = Context.GenericTag("Tenant")

const whoAsks = Effect.map(
  Effect.all([Effect.option(Effect.currentSpan), Effect.serviceOption(Tenant)]),
  ([span, tenant]) => `${Option.getOrUndefined(span)?.name} ${Option.getOrUndefined(tenant)}`
)
const as = (name) => (effect) => effect.pipe(Effect.withSpan(name), Effect.provideService(Tenant, name))
const telling = () => Effect.map(whoAsks, (body) => Middleware.respond({ body }))

it.scoped("fetch has the services of the pool's making, and not its span", () =>
  Effect.gen(function* () {
    const { fetch } = yield* as("maker")(livePool({ middleware: [telling] }))
    expect(yield* Effect.promise(() => fetch(URL_A).then((response) => response.text()))).toBe("undefined maker")
  })
)

it.scoped("the HttpClient's middleware runs as its caller", () =>
  Effect.gen(function* () {
    const pool = yield* as("maker")(livePool({ middleware: [telling] }))
    const layer = yield* as("maker")(Layer.build(GunHttpClient.layerFromPool(pool)))
    const client = Context.get(layer, HttpClient.HttpClient)
    expect(yield* (yield* as("asker")(client.get(URL_A))).text).toBe(byVersion("http.client GET asker", "GET asker"))
  })
)

it.scoped.each(["its signal", "the pool's close"])("a fetch that is stuck in a middleware is ended by %s", (how) =>
  Effect.gen(function* () {
    const [ended, scope, controller] = [yield* Deferred.make(), yield* Scope.make(), new AbortController()]
    const stuck = () => Effect.ensuring(Effect.never, Deferred.succeed(ended, undefined))
    const { fetch } = yield* Scope.extend(livePool({ middleware: [stuck] }), scope)
    const failure = fetch(URL_A, { signal: controller.signal }).catch((error) => error.cause?.reason ?? error)
    if (how === "its signal") controller.abort("enough")
    else yield* Scope.close(scope, Exit.void)
    yield* Deferred.await(ended)
    expect(yield* Effect.promise(() => failure)).toBe(how === "its signal" ? "enough" : "Closed")
    yield* Scope.close(scope, Exit.void)
  })
)

it.scoped.each([
  ["Tunnel", Tunnel.toSocket],
  ["WebSocket", WebSocket.toSocket]
])("%s.toSocket opens as the one who runs it", ([, toSocket]) =>
  Effect.gen(function* () {
    const socket = yield* as("maker")(toSocket(Effect.flatMap(whoAsks, Effect.fail)))
    const run = Effect.flip(
      byVersion(
        () => socket.run(() => {}),
        () => socket.reader
      )()
    )
    const errors = [yield* as("asker")(run), yield* run]
    expect(errors.map((error) => error.reason.cause ?? error.cause)).toEqual(["asker asker", "undefined maker"])
  })
)

it.scoped("PlatformSocket.layer opens as the one who dials", () =>
  Effect.gen(function* () {
    const sockets = PlatformSocket.layer(() => Effect.flatMap(whoAsks, Effect.fail))
    const network = yield* as("maker")(Layer.build(Layer.provide(Http1.layer, sockets)))
    const pool = yield* Pool.make().pipe(Effect.provideService(Tenant, "asker"), Effect.provide(network))
    expect((yield* Effect.flip(pool.get(URL_A))).cause).toMatch(/^(?!maker).* asker$/)
  })
)
