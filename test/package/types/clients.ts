import { Effect, pipe, Schedule, type Scope } from "effect"
import type * as Gun from "effect-gun"
import { Connection, Pool } from "effect-gun"
import { exactly } from "./exactly.js"

type Vault = { readonly service: "vault" }
type Opens<A, R = never> = Effect.Effect<A, Gun.ConnectionError, Gun.Connector | Scope.Scope | R>

declare const url: string
declare const pool: Pool.Pool
declare const headers: Effect.Effect<{ authorization: string }, "expired", Vault>

const plain = Effect.all([Pool.make(), Connection.open(url, { headers: { accept: "*/*" } })])
exactly<Opens<[Pool.Pool, Connection.Connection]>>()(plain)

const withToken = Effect.all([Pool.make({ baseUrl: url, headers }), Connection.open(url, { headers })])
exactly<Opens<[Pool.Pool, Connection.Connection], Vault>>()(withToken)

type Store = { readonly service: "store" }
declare const tls: Effect.Effect<{ ca: string }, "missing", Store>

const rotating = Effect.all([Pool.make({ tls }), Connection.open(url, { tls })])
exactly<Opens<[Pool.Pool, Connection.Connection], Store>>()(rotating)

const withBoth = Effect.all([Pool.make({ headers, tls }), Connection.open(url, { headers, tls })])
exactly<Opens<[Pool.Pool, Connection.Connection], Vault | Store>>()(withBoth)

const each = Effect.forEach([url], (one) => Connection.open(one))
exactly<Opens<Array<Connection.Connection>>>()(each)

const piped = pipe({ failOnStatus: true }, Pool.make)
exactly<Opens<Pool.Pool>>()(piped)

const sent = Effect.all([
  pool.post(url, { query: { tag: ["a", 1], none: undefined }, json: { a: 1 }, retryRequests: Schedule.recurs(1) }),
  pool.put(url, { body: new FormData(), failOnStatus: (status) => status >= 500, maxRedirects: 1 })
])
exactly<Effect.Effect<[Gun.Response, Gun.Response], Gun.RequestError>>()(sent)
