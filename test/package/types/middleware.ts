import type { HttpClient } from "@effect/platform"
import { Effect, type Layer, type Scope } from "effect"
import type * as Gun from "effect-gun"
import { GunHttpClient, Middleware, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { exactly } from "./exactly.js"

type Vault = { readonly service: "vault" }
type Meter = { readonly service: "meter" }
type Opens<A, R = never> = Effect.Effect<A, Gun.ConnectionError, Gun.Connector | Scope.Scope | R>

declare const token: Effect.Effect<string, "expired", Vault>
declare const admit: Effect.Effect<void, "overQuota", Meter>

const quota = Middleware.make((request, next) => Effect.flatMap(admit, () => next(request)))
exactly<Middleware.Middleware<"overQuota", Meter>>()(quota)

const tenant = Middleware.make((request, next) => next(request.with({ headers: { "x-tenant": "acme" } })))
exactly<Middleware.Middleware>()(tenant)

const two = Pool.make({ ...Pool.recommended, middleware: [quota, Middleware.bearer(token), tenant] })
exactly<Opens<Pool.Pool<"overQuota" | "expired">, Vault | Meter>>()(two)

const inBothPlaces = Pool.make({ middleware: [quota], attemptMiddleware: [Middleware.bearer(token)] })
exactly<Opens<Pool.Pool<"overQuota" | "expired">, Vault | Meter>>()(inBothPlaces)

const inline = Pool.make({
  middleware: [(request, next) => next(request), (request, next) => Effect.flatMap(admit, () => next(request))],
  attemptMiddleware: [() => Effect.fail("denied" as const)]
})
exactly<Opens<Pool.Pool<"overQuota" | "denied">, Meter>>()(inline)

const harmless = Pool.make({ middleware: [tenant, () => Effect.succeed(Middleware.respond({ body: "hi" }))] })
exactly<Opens<Pool.Pool>>()(harmless)

exactly<Opens<Pool.Pool>>()(Pool.make(Pool.recommended))

declare const annotated: Pool.Options<Meter, "overQuota">
exactly<Opens<Pool.Pool<"overQuota">, Meter>>()(Pool.make(annotated))

declare const pool: Pool.Pool<"overQuota">
const sent = Effect.all([
  pool.post("/", { idempotent: true }),
  pool.request({ method: "GET", url: "/", retryStatuses: [500] })
])
exactly<Effect.Effect<[Gun.Response, Gun.Response], Gun.RequestError | "overQuota">>()(sent)

const layer = GunHttpClient.layer({ middleware: [quota, Middleware.bearer(token)] })
export const needs: Layer.Layer<never, Gun.ConnectionError, Gun.Connector | Vault | Meter> = layer

const onNode = NodeGun.layerHttpClient({ middleware: [quota], attemptMiddleware: [Middleware.bearer(token)] })
exactly<Layer.Layer<HttpClient.HttpClient, never, Vault | Meter>>()(onNode)
exactly<Layer.Layer<HttpClient.HttpClient>>()(NodeGun.layerHttpClient())
declare const shared: Pool.Options<never, unknown>
exactly<Layer.Layer<HttpClient.HttpClient>>()(NodeGun.layerHttpClient(shared))

declare const made: ReturnType<typeof Pool.make>
exactly<Opens<Pool.Pool, unknown>>()(made)
exactly<Opens<Pool.Pool, Vault>>()(Pool.make<Vault>({ headers: Effect.as(token, {}) }))

export const generic = <R>(options: Pool.Options<R>): Opens<Pool.Pool, R> => Pool.make<R>(options)
export const authorities = (options: Pool.Options & Gun.Connection.Options) => options.tls?.ca

// A pool's errors cannot be dropped by passing it on as a plain pool.
exactly<false>()(false as Pool.Pool<"overQuota"> extends Pool.Pool ? true : false)
export const widened = (plain: Pool.Pool): Pool.Pool<"overQuota"> => plain
