/**
 * WebSockets over HTTP/1.1 and HTTP/2 (RFC 6455, RFC 7692, RFC 8441). A WebSocket belongs to a Scope, and leaving
 * that Scope performs the closing handshake. If messages that were sent may not have arrived, the Scope does not end
 * as a success: it dies with the DownError that `close` would have failed with.
 */
import type { Connection, ConnectionError, RequestError } from "@effect-gun/core"
import type { Connector } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type * as Types from "effect/Types"
import type { ParseError } from "#effect"
import * as Compat from "#effect"
import * as PlatformSocket from "#effect/socket"
import type { ControlFrame, Message } from "./Frame.js"
import { platformSocket, scopedPlatformSocket } from "./internal/adapters/platformSocket.js"
import { typed } from "./internal/adapters/typed.js"
import { dial } from "./internal/handshake/dial.js"
import { upgradeOn } from "./internal/handshake/upgrade.js"
import { reconnect } from "./internal/reconnect/binding.js"
import { standard as makeStandard } from "./internal/standard/scope.js"
import type {
  ConnectOptions,
  IdOf,
  ReconnectingOptions,
  SchemaOptions,
  StandardOptions,
  UpgradeOptions,
  WithControlFrames
} from "./options.js"
import type { Reconnecting, Requests, Typed, TypedReconnecting, WebSocket } from "./sockets.js"
import type { Standard } from "./standard.js"

export type { CloseStatus, ControlFrame, Frame, Message } from "./Frame.js"

export type {
  ConnectOptions,
  IdOf,
  ReconnectingOptions,
  SchemaOptions,
  StandardOptions,
  UpgradeOptions
} from "./options.js"
export type { Event, Reconnecting, Requests, State, Typed, TypedReconnecting, WebSocket } from "./sockets.js"
export type { Standard, StandardErrorEvent, StandardSocket } from "./standard.js"

type Opened<Control> = WebSocket<true extends Control ? Message | ControlFrame : Message>

/** Opens a WebSocket on a connection. It takes over an HTTP/1.1 connection, and is one stream of an HTTP/2 one. */
export const upgrade = <Control extends boolean = false>(
  connection: Connection.Connection,
  path: string,
  options: UpgradeOptions & WithControlFrames<Control> = {}
): Effect.Effect<Opened<Control>, RequestError, Scope.Scope> =>
  Effect.map(upgradeOn(connection, path, options), ({ socket }) => socket as Opened<Control>)

/** Opens a WebSocket to a ws: or wss: URL, on a connection of its own. A failure to connect is not retried. */
export const connect = <R = never, Control extends boolean = false>(
  url: string | URL,
  options: ConnectOptions<R> & WithControlFrames<Control> = {}
): Effect.Effect<Opened<Control>, RequestError, Connector | Scope.Scope | Types.NoInfer<R>> =>
  Effect.map(dial(url, options), ({ socket }) => socket as Opened<Control>)

/**
 * Keeps a WebSocket open until its Scope closes. It returns at once and connects in the background. The URL may be an
 * Effect, which runs for each attempt.
 *
 * ```ts
 * const feed = yield* WebSocket.reconnecting("wss://example.com/feed")
 * yield* feed.subscribe("prices", "send me prices")
 * yield* feed.forEach(Effect.log)
 * ```
 */
export const reconnecting = <E1 = never, R1 = never, E2 = never, R2 = never, E3 = never, R3 = never, R4 = never>(
  url: string | URL | Effect.Effect<string | URL, E1, R1>,
  options?: Omit<ReconnectingOptions, "headers" | "onOpen" | "retry" | "tls"> &
    Pick<ConnectOptions<R4>, "tls"> &
    Pick<ReconnectingOptions<E2, R2>, "headers"> &
    Pick<ReconnectingOptions<E3, R3>, "onOpen"> &
    Pick<ReconnectingOptions<NoInfer<E1 | E2 | E3>>, "retry">
  // Without NoInfer, what no argument decides is taken from the place of the call, which in `Effect.all` is `any`.
): Effect.Effect<
  Reconnecting<Types.NoInfer<E1 | E2 | E3>>,
  ConnectionError,
  Connector | Scope.Scope | Types.NoInfer<R1 | R2 | R3 | R4>
> => reconnect<E1 | E2 | E3, R1 | R2 | R3 | R4>(url, options)

/** A typed socket that also has `request`, which gives the reply that has the same id. */
export function withSchema<In, Out = never, RIn = never, ROut = never, Skip extends boolean = false>(
  socket: WebSocket,
  options: SchemaOptions<In, Out, RIn, ROut, Skip> & { readonly idOf: IdOf }
): Typed<In, Types.NoInfer<Out>, Skip extends true ? never : ParseError, Types.NoInfer<RIn | ROut>> &
  Requests<In, Types.NoInfer<Out>, Types.NoInfer<RIn | ROut>>
/** A typed reconnecting socket that also has `request`, which waits for a socket and is sent on exactly one. */
export function withSchema<E, In, Out = never, RIn = never, ROut = never, Skip extends boolean = false>(
  socket: Reconnecting<E>,
  options: SchemaOptions<In, Out, RIn, ROut, Skip> & { readonly idOf: IdOf }
): TypedReconnecting<In, Types.NoInfer<Out>, E, Skip extends true ? never : ParseError, Types.NoInfer<RIn | ROut>> &
  Requests<In, Types.NoInfer<Out>, Types.NoInfer<RIn | ROut>>
/**
 * Reads and sends JSON through Schemas. A message that does not decode fails the read that took it, and the socket and
 * the later messages are unharmed. The result shares its queue with `socket`.
 */
export function withSchema<In, Out = never, RIn = never, ROut = never, Skip extends boolean = false>(
  socket: WebSocket,
  options: SchemaOptions<In, Out, RIn, ROut, Skip>
): Typed<In, Types.NoInfer<Out>, Skip extends true ? never : ParseError, Types.NoInfer<RIn | ROut>>
/**
 * Reads, sends and subscribes in JSON through Schemas. A message that does not decode fails the read that took it, and
 * the socket and the later messages are unharmed. The result shares its queue with `socket`.
 */
export function withSchema<E, In, Out = never, RIn = never, ROut = never, Skip extends boolean = false>(
  socket: Reconnecting<E>,
  options: SchemaOptions<In, Out, RIn, ROut, Skip>
): TypedReconnecting<In, Types.NoInfer<Out>, E, Skip extends true ? never : ParseError, Types.NoInfer<RIn | ROut>>
export function withSchema<E, In, Out, R>(
  socket: WebSocket | Reconnecting<E>,
  options: SchemaOptions<In, Out, R, R>
): Typed<In, Out, ParseError, R> | TypedReconnecting<In, Out, E, ParseError, R> {
  return typed(socket, options)
}

/**
 * A WebSocket as Effect's `Socket`. Each `run` on Effect 3, or `reader` on Effect 4, opens one with `open`, and closes
 * it when it ends.
 */
export const toSocket: <E, R>(
  open: Effect.Effect<WebSocket, E, R>,
  options?: {
    /**
     * Which close codes are failures. On Effect 4, where every close fails the reader, the others are reported as 1000.
     * Default: all but 1000.
     */
    readonly closeCodeIsError?: ((code: number) => boolean) | undefined
  }
) => Effect.Effect<PlatformSocket.Socket, never, Exclude<R, Scope.Scope>> = platformSocket

/**
 * Provides Effect's `Socket`, as its RPC client needs. Each use opens a WebSocket with `connect`. One that is
 * interrupted ends at once, and the Layer waits for its closing handshake.
 */
export const layerSocket = <R = never>(
  url: string | URL,
  options?: ConnectOptions<R>
): Layer.Layer<PlatformSocket.Socket, never, Connector | Types.NoInfer<R>> =>
  Compat.scopedLayer(
    PlatformSocket.Keys.Socket,
    scopedPlatformSocket(connect(url, options), { closeCodeIsError: options?.closeCodeIsError })
  )

/**
 * A class like the global `WebSocket`, for libraries that take one. Each instance connects as `connect` does, with
 * these options. Leaving the Scope closes them all, with code 1001.
 *
 * ```ts
 * const webSocketImpl = yield* WebSocket.standard({ proxy: "env", keepalive: "30 seconds" })
 * const client = createClient({ url: "wss://example.com/graphql", webSocketImpl })
 * ```
 */
export const standard = <R = never>(
  options?: StandardOptions<R>
): Effect.Effect<Standard, ConnectionError, Connector | Scope.Scope | Types.NoInfer<R>> =>
  // Each socket runs with all the services of this fiber, which include `R`.
  makeStandard(options as StandardOptions | undefined)

/** Provides `standard` as the `WebSocketConstructor` that Effect's `Socket.makeWebSocket` needs. */
export const layerConstructor = <R = never>(
  options?: StandardOptions<R>
): Layer.Layer<PlatformSocket.WebSocketConstructor, ConnectionError, Connector | Types.NoInfer<R>> =>
  Compat.scopedLayer(
    PlatformSocket.Keys.WebSocketConstructor,
    // On Effect 4 the second argument may hold headers, which the class takes too.
    Effect.map(standard(options), (Class) => (url: string, second?: unknown) => new Class(url, second as string))
  )
