/**
 * WebSockets over HTTP/1.1 and HTTP/2 (RFC 6455, RFC 7692, RFC 8441). A WebSocket belongs to a Scope, and leaving
 * that Scope performs the closing handshake.
 */
import type {
  Connection,
  ConnectionError,
  DownError,
  Headers,
  HeadersInput,
  RequestError,
  ResponseOptions,
  StreamError
} from "@effect-gun/core"
import type { Connector } from "@effect-gun/core/protocol"
import { type WebSocketOptions, WebSocketOptionsCheck } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type * as Types from "effect/Types"
import type { DurationInput } from "#effect"
import * as PlatformSocket from "#effect/socket"
import type { CloseStatus, ControlFrame, Frame, Message } from "./Frame.js"
import { dial } from "./internal/dial.js"
import { platformSocket } from "./internal/platformSocket.js"
import { reconnect } from "./internal/reconnect.js"
import { checkShared } from "./internal/settings.js"
import { upgradeOn } from "./internal/upgrade.js"

export type { CloseStatus, ControlFrame, Frame, Message } from "./Frame.js"

/** An open WebSocket. `messages` and `receive` read from one queue, so each message goes to one reader. */
export interface WebSocket<A = Message> {
  /** The status of the handshake response: 101 on HTTP/1.1, and 2xx on HTTP/2. */
  readonly status: number
  /** The headers of the handshake response. */
  readonly headers: Headers
  /** The subprotocol that the server chose, if it chose one. */
  readonly protocol: string | undefined
  /** Whether the server accepted permessage-deflate. */
  readonly compressed: boolean
  /**
   * Queues one frame or several, all or none, after waiting for room. The bytes are copied, and are the caller's again
   * when this ends. An error with `unprocessed` says that nothing was sent.
   */
  send(frames: Frame | ReadonlyArray<Frame>): Effect.Effect<void, StreamError | ConnectionError | DownError>
  /**
   * The messages, ending when the server's close frame arrives, whatever its code. A run that stops within its first
   * 100 messages leaves the others for the next reader. After those, each Chunk is all that has arrived, and a run that
   * stops drops the rest of its Chunk.
   */
  readonly messages: Stream.Stream<A, ConnectionError | DownError>
  /** The next message. After a clean close, it fails with a DownError that holds the code and reason. */
  readonly receive: Effect.Effect<A, ConnectionError | DownError>
  /** Performs the closing handshake, for at most `closingTimeout`. `closed` says how it went. Default code: 1000. */
  close(code?: number, reason?: string): Effect.Effect<void, StreamError>
  /** Waits for the server's close frame, and fails if the socket ends without one. */
  readonly closed: Effect.Effect<CloseStatus, ConnectionError | DownError>
}

/** Options for `upgrade`. Those that a connection's `ws` option also has default to its values. */
export interface UpgradeOptions extends WebSocketOptions {
  /** More headers for the handshake request. */
  readonly headers?: HeadersInput | undefined
  /** How long to wait for the handshake response. Default: the connection's `timeout`. */
  readonly timeout?: DurationInput | false | undefined
}

/** Options for `connect`: those of `upgrade`, and those of the connection that it opens. */
export interface ConnectOptions
  extends UpgradeOptions,
    Omit<Connection.Options, keyof ResponseOptions | "protocols" | "retry" | "shutdownTimeout" | "transport" | "ws"> {}

interface WithControlFrames {
  /** Delivers each ping, pong and close frame in its place among the messages. Pings are answered all the same. */
  readonly controlFrames: true
}

/** Opens a WebSocket on a connection. It takes over an HTTP/1.1 connection, and is one stream of an HTTP/2 one. */
export function upgrade(
  connection: Connection.Connection,
  path: string,
  options: UpgradeOptions & WithControlFrames
): Effect.Effect<WebSocket<Message | ControlFrame>, RequestError, Scope.Scope>
/** Opens a WebSocket on a connection. It takes over an HTTP/1.1 connection, and is one stream of an HTTP/2 one. */
export function upgrade(
  connection: Connection.Connection,
  path: string,
  options?: UpgradeOptions
): Effect.Effect<WebSocket, RequestError, Scope.Scope>
export function upgrade(
  connection: Connection.Connection,
  path: string,
  options: UpgradeOptions = {}
): Effect.Effect<WebSocket<Message | ControlFrame>, RequestError, Scope.Scope> {
  return Effect.map(upgradeOn(connection, path, options), ({ socket }) => socket)
}

/** Opens a WebSocket to a ws: or wss: URL, on a connection of its own. A failure to connect is not retried. */
export function connect(
  url: string | URL,
  options: ConnectOptions & WithControlFrames
): Effect.Effect<WebSocket<Message | ControlFrame>, RequestError, Connector | Scope.Scope>
/** Opens a WebSocket to a ws: or wss: URL, on a connection of its own. A failure to connect is not retried. */
export function connect(
  url: string | URL,
  options?: ConnectOptions
): Effect.Effect<WebSocket, RequestError, Connector | Scope.Scope>
export function connect(
  url: string | URL,
  options: ConnectOptions = {}
): Effect.Effect<WebSocket<Message | ControlFrame>, RequestError, Connector | Scope.Scope> {
  return Effect.map(dial(url, options), ({ socket }) => socket)
}

/** What happens to a reconnecting WebSocket, in order. */
export type Event<E = never> =
  /** A socket has opened. */
  | ({ readonly _tag: "Up" } & Pick<WebSocket, "headers" | "protocol">)
  | { readonly _tag: "Message"; readonly message: Message }
  /** That socket has ended, and a gap begins. What was in flight in either direction may be lost. */
  | { readonly _tag: "Down"; readonly error: RequestError | E }
  /** An attempt to open a socket has failed. */
  | { readonly _tag: "ConnectFailed"; readonly error: RequestError | E }

/** Options for `reconnecting`. */
export interface ReconnectingOptions<E = never, R = never> extends Omit<ConnectOptions, "headers"> {
  /** The headers, or an Effect that gives them afresh for each attempt. */
  readonly headers?: HeadersInput | Effect.Effect<HeadersInput, E, R> | undefined
  /** Runs on each new socket, in its Scope, before any waiting `send`. If it fails, that socket is closed. */
  readonly onOpen?: ((socket: WebSocket) => Effect.Effect<unknown, E, R>) | undefined
  /**
   * When to try again, given the last error. It starts over after a socket that delivered a message or lasted
   * a second. Default: for ever, with jittered delays that double from 250 ms to 30 seconds.
   */
  readonly retry?: Schedule.Schedule<unknown, RequestError | E> | undefined
}

/** A WebSocket that is opened again whenever it ends. `events` and `messages` read from one queue: use one of them. */
export interface Reconnecting<E = never> {
  /** Waits for a socket, and sends on exactly one. It is never repeated: a later Down says that it may not have arrived. */
  send(messages: Message | ReadonlyArray<Message>): Effect.Effect<void, StreamError | ConnectionError | DownError>
  /**
   * The messages and the gaps. It ends after `close`, and fails with the last error when `retry` gives up. A run that
   * stops within its first 100 events leaves the others for the next; a later stop drops the rest of its Chunk.
   */
  readonly events: Stream.Stream<Event<E>, RequestError | E>
  /** The messages of `events` alone. A run can stop within its first 100 messages and lose none. */
  readonly messages: Stream.Stream<Message, RequestError | E>
  /** Stops reconnecting, and closes the socket if there is one. */
  close(code?: number, reason?: string): Effect.Effect<void, StreamError>
}

/** Keeps a WebSocket open. It returns at once and connects in the background. An Effect gives a URL for each attempt. */
export const reconnecting = <E1 = never, R1 = never, E2 = never, R2 = never, E3 = never, R3 = never>(
  url: string | URL | Effect.Effect<string | URL, E1, R1>,
  options?: Omit<ReconnectingOptions, "headers" | "onOpen" | "retry"> &
    Pick<ReconnectingOptions<E2, R2>, "headers"> &
    Pick<ReconnectingOptions<E3, R3>, "onOpen"> &
    Pick<ReconnectingOptions<NoInfer<E1 | E2 | E3>>, "retry">
  // Without NoInfer, what no argument decides is taken from the place of the call, which in `Effect.all` is `any`.
): Effect.Effect<
  Reconnecting<Types.NoInfer<E1 | E2 | E3>>,
  ConnectionError,
  Connector | Scope.Scope | Types.NoInfer<R1 | R2 | R3>
> => reconnect<E1 | E2 | E3, R1 | R2 | R3>(url, options)

/** A WebSocket as @effect/platform's `Socket`. Each `run` opens one with `open`, and closes it when it ends. */
export const toSocket: <E, R>(
  open: Effect.Effect<WebSocket, E, R>,
  options?: {
    /** Which close codes make `run` fail. Default: as in @effect/platform, all but 1000. */
    readonly closeCodeIsError?: ((code: number) => boolean) | undefined
  }
) => Effect.Effect<PlatformSocket.Socket, never, Exclude<R, Scope.Scope>> = platformSocket

/** Provides @effect/platform's `Socket`, as @effect/rpc needs, on `connect`. */
export const layerSocket = (
  url: string | URL,
  options?: ConnectOptions
): Layer.Layer<PlatformSocket.Socket, never, Connector> =>
  Layer.effect(PlatformSocket.Socket, toSocket(connect(url, options)))

/** Makes `Connection.open` check its `ws` options, and not leave that to the first upgrade. */
export const layer: Layer.Layer<never> = Layer.succeed(WebSocketOptionsCheck, checkShared)
