/** The kinds of socket, and what they report. WebSocket.ts exports these. */
import type { ConnectionError, DownError, Headers, RequestError, Response, StreamError } from "@effect-gun/core"
import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { ParseError } from "#effect"
import type { CloseStatus, Frame, Message } from "./Frame.js"

/** An open WebSocket. `forEach`, `messages` and `receive` read from one queue, so each message goes to one reader. */
export interface WebSocket<A = Message> {
  /** The status of the handshake response: 101 on HTTP/1.1, and 2xx on HTTP/2. */
  readonly status: number
  /** The headers of the handshake response. */
  readonly headers: Headers
  /** The IP address and port that answered the handshake, or those of the nearest proxy. */
  readonly remoteAddress?: Response["remoteAddress"]
  /** Where the handshake's time went, if `telemetry.timings` is on. */
  readonly timings?: Response["timings"]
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
   * Runs `f` for each message in turn, and ends as `messages` does. If it fails or is interrupted, the later messages
   * stay for the next reader. On Effect 3 it costs less than a Stream.
   */
  forEach<E, R>(
    f: (message: A) => Effect.Effect<unknown, E, R>
  ): Effect.Effect<void, ConnectionError | DownError | E, R>
  /**
   * The messages, ending at the server's close frame, or failing there if `closeCodeIsError` says so. A run that stops
   * leaves the others for the next reader.
   */
  readonly messages: Stream.Stream<A, ConnectionError | DownError>
  /** The next message. After a clean close, it fails with a DownError that holds the code and reason. */
  readonly receive: Effect.Effect<A, ConnectionError | DownError>
  /**
   * Performs the closing handshake, and waits while the server works through what it was sent. It fails with a
   * DownError if some of that may not have arrived. `closed` gives the server's answer. Default code: 1000.
   */
  close(code?: number, reason?: string): Effect.Effect<void, StreamError | DownError>
  /** Waits for the server's close frame, and fails if the socket ends without one. */
  readonly closed: Effect.Effect<CloseStatus, ConnectionError | DownError>
}

/** A socket has opened, with these `headers` and this `protocol`. */
export type Up = { readonly _tag: "Up" } & Pick<WebSocket, "headers" | "protocol">

/** What happens to a reconnecting WebSocket, in order. */
export type Event<E = never, A = Message> =
  | Up
  | { readonly _tag: "Message"; readonly message: A }
  /** That socket has ended, and a gap begins. What was in flight in either direction may be lost. */
  | { readonly _tag: "Down"; readonly error: RequestError | E }
  /** An attempt to open a socket has failed. */
  | { readonly _tag: "ConnectFailed"; readonly error: RequestError | E }

/** Where a reconnecting WebSocket stands. */
export type State<E = never> =
  /** The first attempt is under way. */
  | { readonly _tag: "Connecting" }
  /** A socket is open, past `onOpen`, and has been sent the subscriptions. */
  | Up
  /** The last socket or attempt ended with this error. */
  | { readonly _tag: "Down"; readonly error: RequestError | E }
  /** There will be no more attempts. The error is why it gave up, and undefined if it was closed on this side. */
  | { readonly _tag: "Closed"; readonly error: RequestError | E | undefined }

/**
 * A WebSocket that is opened again whenever it ends. `events`, `forEach`, `messages` and `receive` read from one queue,
 * so each message goes to one reader.
 */
export interface Reconnecting<E = never> {
  /** Waits for a socket, and sends on exactly one. It is never repeated: a later Down says that it may not have arrived. */
  send(messages: Message | ReadonlyArray<Message>): Effect.Effect<void, StreamError | ConnectionError | DownError>
  /**
   * Sends `message` once on the socket that is up, if one is, and once on each later socket, after `onOpen`. It does
   * not wait for a socket. The same key and message again do nothing, and a new message replaces the key's old one.
   * An Effect runs for each socket, once the reader has dealt with the messages of the earlier ones.
   */
  subscribe<R = never>(
    key: string,
    message: Message | Effect.Effect<Message, unknown, R>
  ): Effect.Effect<void, StreamError | ConnectionError | DownError, R>
  /** Ends a subscription. `message` is sent only if the socket that is up was sent that subscription. */
  unsubscribe(key: string, message?: Message): Effect.Effect<void, StreamError>
  /**
   * The messages and the gaps. It ends after `close`, and fails with the last error when `retry` gives up. A run that
   * stops leaves the others for the next.
   */
  readonly events: Stream.Stream<Event<E>, RequestError | E>
  /**
   * The messages of `events` alone. Where messages were discarded because the app sent and did not read, it fails once
   * with a DownError, and can be run again.
   */
  readonly messages: Stream.Stream<Message, RequestError | E>
  /**
   * Runs `f` for each message in turn, and ends as `messages` does. If it fails or is interrupted, the later messages
   * stay for the next reader. On Effect 3 it costs less than a Stream.
   */
  forEach<E2, R>(f: (message: Message) => Effect.Effect<unknown, E2, R>): Effect.Effect<void, RequestError | E | E2, R>
  /** The next message, from whichever socket. It fails as `messages` does, and with a DownError after `close`. */
  readonly receive: Effect.Effect<Message, RequestError | E>
  /** Waits until a socket is past `onOpen`, and takes no message. It fails as `send` does if there will be none. */
  readonly awaitUp: Effect.Effect<Up, ConnectionError | DownError>
  /** The state now. */
  readonly state: Effect.Effect<State<E>>
  /** The state now, and then each change, up to Closed. Any number can run, and they take no message. */
  readonly states: Stream.Stream<State<E>>
  /** Stops reconnecting, and closes the socket if there is one. It fails as that socket's `close` does. */
  close(code?: number, reason?: string): Effect.Effect<void, StreamError | DownError>
}

/** Reading and sending through Schemas. `E` is how a read fails, and `R` what the Schemas need. */
export interface TypedMessages<In, Out, E, R> {
  /** Encodes one value, and sends it as a JSON text message. If it does not encode, nothing is sent. */
  send(value: Out): Effect.Effect<void, StreamError | ConnectionError | DownError | ParseError, R>
  /** Runs `f` for each value in turn. However it stops, the later messages stay for the next reader. */
  forEach<E2, R2>(f: (value: In) => Effect.Effect<unknown, E2, R2>): Effect.Effect<void, E | E2, R | R2>
  /** The values. However a run stops, the later messages stay for the next reader. */
  readonly messages: Stream.Stream<In, E, R>
  /** The next value. */
  readonly receive: Effect.Effect<In, E, R>
}

/** What `idOf` adds to a typed socket. */
export interface Requests<In, Out, R = never> {
  /**
   * Sends `value` once, and gives the reply that has its id, which goes to no reader. It fails if the socket that
   * carried it ends first, and is `unprocessed` only if it was never written. It has no time limit of its own.
   * If its caller leaves, the id can serve only the same message again until the reply has come, or for 5 to 10 minutes.
   */
  request(value: Out): Effect.Effect<In, StreamError | ConnectionError | DownError | ParseError, R>
}

/** A WebSocket of JSON values. `Invalid` is the failure for a message that does not decode. */
export interface Typed<In, Out = never, Invalid = ParseError, R = never>
  extends TypedMessages<In, Out, ConnectionError | DownError | Invalid, R>,
    Omit<WebSocket, "send" | "forEach" | "messages" | "receive"> {}

/** A reconnecting WebSocket of JSON values. `Invalid` is the failure for a message that does not decode. */
export interface TypedReconnecting<In, Out = never, E = never, Invalid = ParseError, R = never>
  extends TypedMessages<In, Out, RequestError | E | Invalid, R>,
    Pick<Reconnecting<E>, "awaitUp" | "state" | "states" | "close"> {
  /** The values and the gaps. */
  readonly events: Stream.Stream<Event<E, In>, RequestError | E | Invalid, R>
  /** Sends `value` once on the socket that is up, if one is, and once on each later socket. An Effect runs for each. */
  subscribe<R2 = never>(
    key: string,
    value: Out | Effect.Effect<Out, unknown, R2>
  ): Effect.Effect<void, StreamError | ConnectionError | DownError | ParseError, R | R2>
  /** Ends a subscription. `value` is sent only if the socket that is up was sent that subscription. */
  unsubscribe(key: string, value?: Out): Effect.Effect<void, StreamError | ParseError, R>
}
