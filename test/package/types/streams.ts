import type { Socket } from "@effect/platform"
import { Effect, type Layer, pipe, Schema, type Scope, Stream } from "effect"
import type * as Gun from "effect-gun"
import { PlatformSocket, Progress, Sse, Tunnel } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { exactly } from "./exactly.js"

type Screen = { readonly service: "screen" }
type Hidden = { readonly _tag: "Hidden" }
type Drains<E, R = never> = Effect.Effect<[undefined], Gun.RequestError | E, R>

declare const pool: Gun.Pool.Pool
declare const api: Gun.Connection.Connection
declare const url: string
declare const response: Gun.Response
declare const show: Effect.Effect<void, Hidden, Screen>
declare const open: Effect.Effect<Socket.Socket, Hidden, Screen | Scope.Scope>

const drain = <A, E, R>(stream: Stream.Stream<A, E, R>) => Effect.as(Stream.runDrain(stream), undefined)

const events = Effect.all([drain(Sse.events(response))])
exactly<Drains<never>>()(events)

const pipedEvents = pipe(response, Sse.events)
exactly<Stream.Stream<Sse.Event, Gun.RequestError>>()(pipedEvents)

const Delta = Schema.Struct({ text: Schema.String })
const whole = response.schemaJson(Delta)
type Undecoded = typeof whole extends Effect.Effect<unknown, infer E> ? E : never

const answer = Sse.events(response, { schema: Delta, until: ({ data }) => data.startsWith("["), eventTimeout: 1000 })
exactly<Stream.Stream<Sse.Event<typeof Delta.Type>, Undecoded>>()(answer)

const resumed = Sse.reconnecting((headers) => pool.get(url, { headers }), { schema: Delta, until: "[DONE]" })
exactly<typeof answer>()(resumed)

const spoken = Sse.forEach(response, ({ data }) => Effect.as(show, data.text), {
  schema: Delta,
  until: ({ id }) => id === ""
})
exactly<Effect.Effect<void, Undecoded | Hidden, Screen>>()(spoken)

const feed = Effect.all([drain(Sse.reconnecting((headers) => pool.get(url, { headers })))])
exactly<Drains<never>>()(feed)

const feeds = Effect.forEach([url], (one) => Stream.runCount(Sse.reconnecting((headers) => pool.get(one, { headers }))))
exactly<Effect.Effect<Array<number>, Gun.RequestError>>()(feeds)

const download = Effect.all([drain(Progress.download(response, () => show))])
exactly<Drains<Hidden, Screen>>()(download)

const upload = Effect.all([drain(Progress.upload("text", () => Effect.void))])
exactly<Effect.Effect<[undefined]>>()(upload)

const tunnel = Tunnel.connect(api, { host: "db.test", port: 1 })
const sockets = Effect.all([Tunnel.toSocket(tunnel), pipe(tunnel, Tunnel.toSocket)])
exactly<Effect.Effect<[Socket.Socket, Socket.Socket]>>()(sockets)

export const overPlatform = PlatformSocket.layer(() => open)
exactly<Layer.Layer<Gun.Socket.Socket, never, Screen>>()(overPlatform)

export const scripted = MockSocket.layer(() => show)
exactly<Layer.Layer<Gun.Socket.Socket, never, Screen>>()(scripted)

const mocked = Effect.all([
  Effect.provide(
    Effect.void,
    MockSocket.layer((peer) => peer.end)
  )
])
const done = Effect.map(mocked, (all) => all.length > 0)
exactly<Effect.Effect<boolean>>()(done)

const readers = Effect.all([response.forEach(() => show), Sse.forEach(response, () => Effect.void)], { discard: true })
exactly<Effect.Effect<void, Gun.RequestError | Hidden, Screen>>()(readers)

const plainReaders = Effect.forEach([response], (one) => one.forEach(() => Effect.void), { discard: true })
exactly<Effect.Effect<void, Gun.RequestError>>()(plainReaders)
