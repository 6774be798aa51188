/** The server's side of one exchange, in the words that HTTP/1.1 and HTTP/2 share. */
import type { Fields } from "@effect-gun/core/protocol"
import type * as Effect from "effect/Effect"
import type { ScriptError } from "./peer.js"
import type { Request } from "./request.js"

/** What a WebSocket runs on. */
export interface Duplex {
  readonly readSome: Effect.Effect<Uint8Array, ScriptError>
  send(bytes: Uint8Array): Effect.Effect<void>
  readonly end: Effect.Effect<void>
  /** Run before each message, in either direction. */
  readonly beforeMessage?: ((sender: "client" | "server") => Effect.Effect<void>) | undefined
}

export interface Channel {
  /** Reads the rest of the request. It fails if the client gives up first. */
  readonly request: Effect.Effect<Request, ScriptError>
  /** Sends the head. With `whole` that is all of the response, and without it `send` and `end` follow. */
  start(status: number, fields: Fields, whole?: Uint8Array): Effect.Effect<void>
  /** Waits while the client is not reading. */
  send(piece: Uint8Array): Effect.Effect<void>
  end(trailers: Fields): Effect.Effect<void>
  /** Breaks off, after what has been sent: HTTP/1.1 drops the connection, and HTTP/2 resets the stream. */
  readonly abort: Effect.Effect<void>
  /** Accepts a WebSocket handshake, in place of `start`. */
  upgrade(fields: Fields): Effect.Effect<Duplex>
  /** Waits until the client no longer wants the response. */
  readonly abandoned: Effect.Effect<void>
}
