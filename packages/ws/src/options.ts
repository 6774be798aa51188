/** The options of the functions in WebSocket.ts, which exports these. */
import type { Connection, HeadersInput, RequestError, ResponseOptions, WebSocketOptions } from "@effect-gun/core"
import type * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type { Decodable, DurationInput, Encodable } from "#effect"
import type { WebSocket } from "./sockets.js"

/** Options for `upgrade`. Those that a connection's `ws` option also has default to its values. */
export interface UpgradeOptions extends WebSocketOptions {
  /** More headers for the handshake request. */
  readonly headers?: HeadersInput | undefined
  /** How long to wait for the handshake response. Default: the connection's `timeout`. */
  readonly timeout?: DurationInput | false | undefined
  /**
   * The codes with which the server's close fails `messages` and `forEach`, as a DownError. Default: all but 1000, 1001
   * and 1005. `layerSocket` has the default of Effect's `Socket`.
   */
  readonly closeCodeIsError?: ((code: number) => boolean) | undefined
}

/** Options for `connect`: those of `upgrade`, and those of the connection that it opens. */
export interface ConnectOptions<R = never>
  extends UpgradeOptions,
    Omit<
      Connection.Options<R>,
      | keyof ResponseOptions
      | "failOnStatus"
      | "headers"
      | "protocols"
      | "retry"
      | "shutdownTimeout"
      | "transport"
      | "ws"
    > {}

/** The option of `upgrade` and `connect` that decides the type of their messages. */
export interface WithControlFrames<Control extends boolean> {
  /** Delivers each ping, pong and close frame in its place among the messages. Pings are answered all the same. */
  readonly controlFrames?: Control | undefined
}

/** Options for `reconnecting`. */
export interface ReconnectingOptions<E = never, R = never>
  extends Omit<ConnectOptions<R>, "headers" | "closeCodeIsError"> {
  /** The headers, or an Effect that gives them afresh for each attempt. */
  readonly headers?: HeadersInput | Effect.Effect<HeadersInput, E, R> | undefined
  /**
   * Runs on each new socket, in its Scope, before the subscriptions and any waiting `send`. That socket is closed if it
   * fails, or takes more than 30 s or a longer `timeout`.
   */
  readonly onOpen?: ((socket: WebSocket) => Effect.Effect<unknown, E, R>) | undefined
  /**
   * When to try again, given the last error. A refusal's Retry-After can lengthen a delay. It starts over after a
   * socket that delivered a message or lasted a second. Default: for ever, with jittered delays that double from 250 ms
   * to 30 seconds, and start over only after a socket that lasted a second. A refusal other than 408, 429 or 5xx is not
   * tried again, unless the URL, `headers` or `tls` is an Effect, or there is a cookie jar.
   */
  readonly retry?: Schedule.Schedule<unknown, RequestError | E> | undefined
}

/** Options for `standard` and `layerConstructor`. The subprotocols are an argument of the constructor. */
export interface StandardOptions<R = never> extends Omit<ConnectOptions<R>, "protocols" | "closeCodeIsError"> {
  /** A `send` that finds `bufferedAmount` above this fails the socket. Default: 256 MiB. */
  readonly maxBufferedAmount?: number | undefined
}

/**
 * Gives the id in a message's JSON, as it is on the wire: a string or a number. Anything else, or a throw, means that
 * the message has none.
 */
// biome-ignore lint/suspicious/noExplicitAny: No Schema has checked this JSON, so it has the type that JSON.parse gives.
export type IdOf = (json: any, direction: "incoming" | "outgoing") => unknown

/** Options for `withSchema`. */
export interface SchemaOptions<In, Out = never, RIn = never, ROut = never, Skip extends boolean = boolean> {
  /** Decodes the JSON of each message that is read. */
  readonly incoming: Decodable<In, RIn>
  /** Encodes each value that is sent. Without it, nothing can be. */
  readonly outgoing?: Encodable<Out, ROut> | undefined
  /** Skips a message that does not decode, and logs a warning. Default: false, and the read fails. */
  readonly skipInvalid?: Skip | undefined
  /** Finds the id that pairs a request with its reply, as in `(json) => json.id`. With it, the socket has `request`. */
  readonly idOf?: IdOf | undefined
}
