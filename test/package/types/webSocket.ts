import type { Socket } from "@effect/platform"
import { Effect, pipe, Schedule, Schema, type Scope } from "effect"
import type { ConnectionError, Connector, DownError, RequestError, StreamError } from "effect-gun"
import { WebSocket } from "effect-gun/ws"
import { exactly } from "./exactly.js"

type Needs = Connector | Scope.Scope
type Opens<A, R = never> = Effect.Effect<A, ConnectionError, Needs | R>
type Feed<E = never> = WebSocket.Reconnecting<E>
type Token = { readonly service: "token" }
type Directory = { readonly service: "directory" }
type Denied = { readonly _tag: "Denied" }
type Unlisted = { readonly _tag: "Unlisted" }

declare const url: string
declare const urls: Array<string>
declare const lookUp: Effect.Effect<string, Unlisted, Directory>
declare const headers: Effect.Effect<Record<string, string>, Denied, Token>

const plain = Effect.all([WebSocket.reconnecting(url), WebSocket.reconnecting(url, { keepalive: 1000 })])
exactly<Opens<[Feed, Feed]>>()(plain)

const named = Effect.all({ a: WebSocket.reconnecting(lookUp, { headers, retry: Schedule.forever }) })
exactly<Opens<{ a: Feed<Unlisted | Denied> }, Directory | Token>>()(named)

const greeting = Effect.all([WebSocket.reconnecting(url, { onOpen: (socket) => socket.send("hello") })])
exactly<Opens<[Feed<StreamError | ConnectionError | DownError>]>>()(greeting)

const each = Effect.forEach(urls, (one) => WebSocket.reconnecting(one))
exactly<Opens<Array<Feed>>>()(each)

const piped = pipe(url, WebSocket.reconnecting)
exactly<Opens<Feed>>()(piped)

const provided = WebSocket.reconnecting(lookUp, { headers }).pipe(Effect.scoped)
exactly<Effect.Effect<Feed<Unlisted | Denied>, ConnectionError, Connector | Directory | Token>>()(provided)

const connected = Effect.all([WebSocket.connect(url), pipe(url, WebSocket.connect)])
exactly<Effect.Effect<[WebSocket.WebSocket, WebSocket.WebSocket], RequestError, Needs>>()(connected)

declare const shown: boolean
type Framed = WebSocket.WebSocket<WebSocket.Message | WebSocket.ControlFrame>

const framed = Effect.all([
  WebSocket.connect(url, { controlFrames: true }),
  WebSocket.connect(url, { controlFrames: shown }),
  WebSocket.connect(url, { controlFrames: false })
])
exactly<Effect.Effect<[Framed, Framed, WebSocket.WebSocket], RequestError, Needs>>()(framed)

const adapted = Effect.all([
  WebSocket.toSocket(WebSocket.connect(url)),
  pipe(WebSocket.connect(url), WebSocket.toSocket)
])
exactly<Effect.Effect<[Socket.Socket, Socket.Socket], never, Connector>>()(adapted)

export const wrapper = <E, R>(from: Effect.Effect<string, E, R>): Opens<Feed<E>, R> => WebSocket.reconnecting(from)

declare const socket: WebSocket.WebSocket
declare const feed: Feed<Denied>
declare const handle: (message: unknown) => Effect.Effect<void, Unlisted, Directory>

const read = Effect.all([socket.forEach(handle), socket.forEach(() => Effect.void)], { discard: true })
exactly<Effect.Effect<void, ConnectionError | DownError | Unlisted, Directory>>()(read)

const fed = Effect.all([feed.forEach(() => Effect.void).pipe(Effect.as(1)), feed.receive])
exactly<Effect.Effect<[number, WebSocket.Message], RequestError | Denied>>()(fed)

const Price = Schema.Struct({ price: Schema.NumberFromString })
type Price = { readonly price: number }

const typed = Effect.all([
  Effect.succeed(WebSocket.withSchema(socket, { incoming: Price })),
  pipe(
    Effect.succeed(feed),
    Effect.map((raw) => WebSocket.withSchema(raw, { incoming: Price, outgoing: Schema.String }))
  )
])
exactly<Effect.Effect<[WebSocket.Typed<Price>, WebSocket.TypedReconnecting<Price, string, Denied>]>>()(typed)

const skipping = Effect.all([WebSocket.withSchema(socket, { incoming: Price, skipInvalid: true }).receive])
exactly<Effect.Effect<[Price], ConnectionError | DownError>>()(skipping)
