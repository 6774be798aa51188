/**
 * What a protocol driver and the core promise each other. Every HTTP version speaks this one vocabulary, in plain
 * callbacks, so nothing above a Session asks which version it has.
 *
 * - Any callback may call back into the Session or its exchanges: a driver updates its state before it calls out.
 * - `SessionFactory`, `send`, `write` and `end` never call a sink or the host before they return.
 */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Compat from "#effect"
import type { ConnectionError, DownError, StreamError } from "../../Errors.js"
import { type ByteStream, type Service, Socket } from "../../Socket.js"
import type { Timers } from "../base/runtime/timers.js"
import type { Fields } from "../http/fields.js"
import type { WireRequest } from "../http/wireRequest.js"

export type ProtocolName = "http1" | "http2"

export type { WireRequest }

/** Why a session ended. `unprocessed` matters only on the copy that each exchange is given. */
export type Loss = DownError | ConnectionError

/** The receiver of one response: `onInformational`*, `onResponse`, `onData`*, `onEnd`, with `onError` at any point. */
export interface ResponseSink {
  /** `ByteSink.offerRoom`, for a driver that knows the next `size` bytes to be body. */
  readonly body?: { offerRoom(size: number): Uint8Array | undefined }
  /** The response has begun, though no head is complete. A driver that cannot tell need not call this. */
  onFirstByte(): void
  onInformational(status: number, fields: Fields): void
  /** `fin` says that there is no body; `onEnd` follows all the same. */
  onResponse(status: number, fields: Fields, fin: boolean): void
  /** Never empty, and lent for the length of the call. Each byte stays charged until `consumed` returns it. */
  onData(bytes: Uint8Array): void
  onEnd(trailers: Fields | undefined): void
  /** The server accepted a CONNECT or an upgrade. This replaces `onResponse`; only `onRelease` follows. */
  onTunnel(status: number, fields: Fields, stream: ByteStream): void
  /** The server promised a push. No sink means that nobody listens, and the driver refuses it. */
  onPush(request: WireRequest, wire: WireExchange): ResponseSink | undefined
  /** What was given to `write` has gone to the transport, but for a scrap at most, and there is room for more. */
  onDrain(): void
  /** The body is on its way, though no `onDrain` is due: some has left, or it waits for its turn while others' does. */
  onProgress?(): void
  /** The exchange failed. After `onEnd`, only the unfinished upload did. */
  onError(error: StreamError | Loss): void
  /**
   * The driver has let go of the exchange. This is the last call, and comes exactly once: when both directions have
   * finished, when the server wants no more of the upload, when a tunnel closes, after `onError`, or inside `cancel`.
   */
  onRelease(): void
}

/** The driver's side of one exchange. After `onRelease`, every method does nothing. */
export interface WireExchange {
  /** The bytes of the body that wait in the session, where it has a queue of its own. */
  readonly unsent?: number
  /** Takes a non-empty piece of the body, which will not change. False asks for a wait until `onDrain`. */
  write(bytes: Uint8Array): boolean
  /** Takes as much of a lent piece of the body as can leave at once, which may be none, and gives that count. */
  writeNow?(bytes: Uint8Array): number
  /** Ends the body. An error, with nothing written, says that these trailers cannot be sent. */
  end(trailers: Fields | undefined): StreamError | undefined
  /** The reader has taken this many bytes of the body. */
  consumed(size: number): void
  /** Abandons both directions. The sink gets `onRelease` and nothing else. */
  cancel(): void
}

/** One protocol running over one byte stream. */
export interface Session {
  /** How many exchanges can run at once without waiting on each other. Undefined until the server has said. */
  readonly concurrency: number | undefined
  /** Whether it takes no requests for now, because it is finding out if the server is still there. */
  readonly inDoubt?: boolean
  /** Whether its last response ended after a pause in reading, so that the server's close may be waiting unread. */
  readonly isBehind?: boolean
  /** Attaches to the stream, and writes any preface. The host may be called from here on. */
  start(): void
  /** Whether `send` can take this request now. After false, `onAvailable` says when to ask again. */
  accepts(request: WireRequest): boolean
  /** Writes a request that `accepts` allowed. An error means that nothing was written. */
  send(request: WireRequest, sink: ResponseSink): WireExchange | StreamError
  /** Sends a ping, where the protocol has one. `done` gets the loss if the session ends first. */
  ping?(done: (loss: Loss | undefined) => void): void
  /**
   * Somebody has stopped waiting for the server, after `timeout` ms if that is known. A session that can check whether
   * it is still of use does so, and retires if not. This never calls a sink or the host before it returns.
   */
  suspect?(timeout?: number): void
  /** Takes no more requests, and closes when those in progress have finished. */
  shutdown(): void
  /** Closes now. Exchanges in progress fail with `loss`, and `onClosed` is called before this returns. */
  destroy(loss: Loss): void
}

/** The core's side of a session. */
export interface SessionHost {
  /** `host:port`, which starts every error message. */
  readonly origin: string
  /** The scheme and authority that the connection was opened for. */
  readonly scheme: "http" | "https"
  readonly authority: string
  readonly timers: Timers
  /** How long the server may take to greet, where the protocol has a greeting. */
  readonly connectTimeout?: number
  /** Set when tracing is on. Requests and responses are traced by the core; never pass a header value. */
  readonly trace: ((event: string) => void) | undefined
  /** `accepts` may have turned true. */
  onAvailable(): void
  /** The session will take no more requests, though those in progress go on. Called at most once. */
  onRetiring(): void
  /** The server asks for HTTP/1.1. The host shuts the session down, or gives the reason why it cannot move. */
  onHttp1Required?(): string | undefined
  /**
   * The session has ended, destroyed its stream, cleared its timers and released every exchange. Called once.
   * `orderly` means that it ended by the protocol's own rules, or for a cancel, and not by a failure or a hang-up.
   */
  onClosed(loss: Loss, orderly: boolean): void
}

export type SessionFactory = (stream: ByteStream, host: SessionHost) => Session

/** What a version of HTTP can do. The core asks this, and never which version it has. */
export interface Capabilities {
  readonly name: ProtocolName
  readonly alpn: string
  /** Its number, as OpenTelemetry gives it. */
  readonly version: string
  /**
   * Whether each exchange has a stream of its own, which ends with a frame. Then a tunnel leaves the connection usable,
   * an unread body holds up no other, and trailers can follow a declared length.
   */
  readonly multiplexes: boolean
}

export interface Protocol extends Capabilities {
  /** Checks the `http1` or `http2` options. Throws `Invalid`. */
  configure(options: unknown): SessionFactory
}

/** What opening a connection requires. Every protocol Layer provides it, from the `Socket` that it was given. */
export class Connector extends Compat.Service("effect-gun/Connector")<Connector, Service>() {}

export const protocolTags: Record<ProtocolName, Compat.Key<Protocol>> = {
  http1: Compat.key("effect-gun/Protocol/http1"),
  http2: Compat.key("effect-gun/Protocol/http2")
}

/**
 * The Layer of a protocol. Its own tag stays out of the type, so that any set of protocols satisfies `open`. It is fresh
 * because Effect builds a Layer value once, and would give a test's mock the Socket that the value met first.
 */
export const protocolLayer = (protocol: Protocol): Layer.Layer<Connector, never, Socket> =>
  Layer.fresh(
    Layer.effectContext(
      Effect.map(Socket, (socket) =>
        Context.add(Context.make(Connector, socket), protocolTags[protocol.name], protocol)
      )
    )
  )
