/** The server's end of a WebSocket, over either version of HTTP. */
import type { HeadersInput } from "@effect-gun/core"
import { toBytes } from "@effect-gun/core/mock"
import { Bytes, type Fields, toFields } from "@effect-gun/core/protocol"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { Duplex } from "./channel.js"
import { ScriptError } from "./peer.js"
import { digitsOf, feeding, numberOf } from "./pieces.js"
import type { Request } from "./request.js"
import type { Compression } from "./webSocketDeflate.js"
import { type Frame, frameOf, Opcode, readFrames } from "./webSocketFrames.js"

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
  /** Sends a string as a text message, or bytes as a binary one. */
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

/** The fields that accept a WebSocket, whatever the version of HTTP. */
export const handshakeFields = (options: WebSocketPeerOptions, compression?: Compression): Fields => [
  ...toFields({ "sec-websocket-protocol": options.protocol, "sec-websocket-extensions": compression?.extension }),
  ...toFields(options.headers)
]

interface Manner {
  readonly silent?: boolean | undefined
  readonly compression?: Compression | undefined
  /** Run before a message is sent to a client that has closed. */
  readonly sendAfterClose?: Effect.Effect<void>
}

/** Speaks WebSocket on a duplex whose handshake is over. */
export const makeWebSocketPeer = (
  duplex: Duplex,
  request: Request,
  { silent, compression, sendAfterClose = Effect.void }: Manner
): Effect.Effect<WebSocketPeer> =>
  Effect.gen(function* () {
    const messages = yield* Compat.makeMailbox<string | Uint8Array>()
    const closed = yield* Deferred.make<{ readonly code: number; readonly reason: string }>()
    const { beforeMessage = () => Effect.void } = duplex
    let closing = false

    const sendClose = (payload: Uint8Array): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (closing) return Effect.void
        closing = true
        return duplex.send(frameOf(Opcode.CLOSE, payload))
      })

    const listen = Effect.gen(function* () {
      const frames: Array<Frame> = []
      const feed = feeding(readFrames((frame) => frames.push(frame)))
      for (;;) {
        feed(yield* duplex.readSome)
        for (const { opcode, payload, compressed, masked } of frames.splice(0)) {
          if (!masked) return
          if (opcode === Opcode.TEXT || opcode === Opcode.BINARY) {
            yield* beforeMessage("client")
            const bytes = compressed && compression ? compression.inflate(payload) : payload
            yield* messages.offer(opcode === Opcode.TEXT ? Bytes.decodeUtf8(bytes) : bytes)
          } else if (opcode === Opcode.PING && !silent) yield* duplex.send(frameOf(Opcode.PONG, payload))
          else if (opcode === Opcode.CLOSE) {
            const code = payload.subarray(0, 2)
            const reason = Bytes.decodeUtf8(payload.subarray(2))
            yield* Deferred.succeed(closed, { code: numberOf(code) || 1005, reason })
            if (!silent) yield* Effect.andThen(sendClose(code), duplex.end)
            return
          }
        }
      }
    })

    // The listener ends with the connection, which may outlive the script.
    yield* Compat.catchAll(listen, () => Effect.void).pipe(
      Effect.ensuring(Effect.andThen(Deferred.succeed(closed, { code: 1006, reason: "" }), messages.end)),
      Effect.interruptible,
      (listener) => Compat.forkDaemon(listener)
    )

    const beforeSend = Effect.flatMap(Deferred.isDone(closed), (over) =>
      over ? sendAfterClose : beforeMessage("server")
    )
    const send = (message: string | Uint8Array): Effect.Effect<void> =>
      Effect.flatMap(beforeSend, () => {
        const bytes = toBytes(message)
        const packed = bytes.length > 0 ? compression?.deflate(bytes) : undefined
        const opcode = typeof message === "string" ? Opcode.TEXT : Opcode.BINARY
        return duplex.send(frameOf(opcode, packed ?? bytes, { compressed: packed !== undefined }))
      })
    const receive = Effect.mapError(messages.take, () => new ScriptError("expected a message, but the client closed"))
    return {
      request,
      send,
      receive,
      echo: Compat.catchAll(Effect.forever(Effect.flatMap(receive, send)), () => Effect.void),
      close: (code = 1000, reason = "") => sendClose(Bytes.concat([digitsOf(code, 2), toBytes(reason)])),
      closed: Deferred.await(closed)
    }
  })
