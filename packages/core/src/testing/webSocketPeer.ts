/** The server's side of a WebSocket over HTTP/1.1, for scripts. It shares no code with the client that it tests. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { HeadersInput } from "../Headers.js"
import { concat, decodeUtf8, encodeLatin1 } from "../internal/message/bytes.js"
import { FieldList, toFields } from "../internal/message/fields.js"
import { sha1Base64 } from "../internal/message/sha1.js"
import { toBytes } from "../internal/message/wireRequest.js"
import { type Request, readRequest } from "./httpPeer.js"
import { type Peer, ScriptError } from "./peer.js"

/** How a script accepts a WebSocket. */
export interface WebSocketPeerOptions {
  /** The subprotocol to choose. Default: none. */
  readonly protocol?: string | undefined
  /** More headers for the response. */
  readonly headers?: HeadersInput | undefined
  /** Leaves pings and the client's close frame unanswered, as a half-open socket does. Default: false. */
  readonly silent?: boolean | undefined
}

/** The server's end of a WebSocket. It answers pings and the closing handshake by itself, even after its script ends. */
export interface WebSocketPeer {
  /** The handshake request. */
  readonly request: Request
  send(message: string | Uint8Array): Effect.Effect<void>
  /** The client's next message. It fails once the client has closed. */
  readonly receive: Effect.Effect<string | Uint8Array, ScriptError>
  /** Sends each message back, until the client closes. */
  readonly echo: Effect.Effect<void>
  /** Starts the closing handshake. Default code: 1000. */
  close(code?: number, reason?: string): Effect.Effect<void>
  /** Waits for the client's close frame. The code is 1005 if it has none, and 1006 if the socket ends without one. */
  readonly closed: Effect.Effect<{ readonly code: number; readonly reason: string }>
}

const [TEXT, BINARY, CLOSE, PING, PONG] = [0x81, 0x82, 0x88, 0x89, 0x8a]

const numberOf = (digits: Uint8Array): number => digits.reduce((value, digit) => value * 256 + digit, 0)

const digitsOf = (value: number, count: number): Uint8Array =>
  Uint8Array.from({ length: count }, (_, at) => Math.floor(value / 256 ** (count - 1 - at)) % 256)

const frameOf = (first: number, payload: Uint8Array): Uint8Array => {
  const { length } = payload
  if (length < 126) return concat([Uint8Array.of(first, length), payload])
  const [marker, count] = length < 65536 ? [126, 2] : [127, 8]
  return concat([Uint8Array.of(first, marker), digitsOf(length, count), payload])
}

const readFrame = (peer: Peer): Effect.Effect<{ readonly first: number; readonly payload: Uint8Array }, ScriptError> =>
  Effect.gen(function* () {
    const [first, second] = yield* peer.read(2)
    if (second < 0x80) return yield* Effect.fail(new ScriptError("the client sent a frame that is not masked"))
    const short = second - 0x80
    const length = short < 126 ? short : numberOf(yield* peer.read(short === 126 ? 2 : 8))
    const key = yield* peer.read(4)
    return { first, payload: (yield* peer.read(length)).map((byte, at) => byte ^ key[at % 4]) }
  })

const answer = (peer: Peer, request: Request, options: WebSocketPeerOptions): Effect.Effect<void, ScriptError> => {
  const key = request.headers.get("sec-websocket-key")
  if (key === undefined) return Effect.fail(new ScriptError("expected a WebSocket handshake, but got a plain request"))
  const own = toFields({
    upgrade: "websocket",
    connection: "upgrade",
    "sec-websocket-accept": sha1Base64(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`),
    "sec-websocket-protocol": options.protocol
  })
  const lines = Array.from(new FieldList([...own, ...toFields(options.headers)]), (field) => field.join(": "))
  return peer.send(encodeLatin1(["HTTP/1.1 101 Switching Protocols", ...lines, "", ""].join("\r\n")))
}

/** Reads the client's handshake and accepts it, without compression. */
export const acceptWebSocket = (
  peer: Peer,
  options: WebSocketPeerOptions = {}
): Effect.Effect<WebSocketPeer, ScriptError> =>
  Effect.gen(function* () {
    const request = yield* readRequest(peer)
    const messages = yield* Compat.makeMailbox<string | Uint8Array>()
    const closed = yield* Deferred.make<{ readonly code: number; readonly reason: string }>()
    let closing = false

    const sendClose = (payload: Uint8Array): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (closing) return Effect.void
        closing = true
        return peer.send(frameOf(CLOSE, payload))
      })

    const listen = Effect.gen(function* () {
      for (;;) {
        const { first, payload } = yield* readFrame(peer)
        if (first === TEXT || first === BINARY) yield* messages.offer(first === TEXT ? decodeUtf8(payload) : payload)
        else if (first === PING && !options.silent) yield* peer.send(frameOf(PONG, payload))
        else if (first === CLOSE) {
          const code = payload.subarray(0, 2)
          yield* Deferred.succeed(closed, { code: numberOf(code) || 1005, reason: decodeUtf8(payload.subarray(2)) })
          if (!options.silent) yield* Effect.andThen(sendClose(code), peer.end)
          return
        }
      }
    })

    yield* answer(peer, request, options)
    // The listener ends with the connection, which may outlive the script.
    yield* listen.pipe(
      Compat.catchAll(() => Deferred.succeed(closed, { code: 1006, reason: "" })),
      Effect.ensuring(messages.end),
      Effect.interruptible,
      Compat.forkDaemon
    )

    const send = (message: string | Uint8Array): Effect.Effect<void> =>
      peer.send(frameOf(typeof message === "string" ? TEXT : BINARY, toBytes(message)))
    const receive = Effect.mapError(messages.take, () => new ScriptError("expected a message, but the client closed"))
    return {
      request,
      send,
      receive,
      echo: Effect.ignore(Effect.forever(Effect.flatMap(receive, send))),
      close: (code = 1000, reason = "") => sendClose(concat([digitsOf(code, 2), toBytes(reason)])),
      closed: Deferred.await(closed)
    }
  })
