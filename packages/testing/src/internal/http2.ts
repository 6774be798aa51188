/** Gives a stream of an HTTP/2 server the face of a Channel. */
import { Bytes, FieldList, type Fields, fieldValue, NO_FIELDS, withoutFields } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import type { Channel } from "./channel.js"
import type { ServerStream } from "./http2Server.js"
import { type Attempt, MockStream, makePeer, readToEnd } from "./peer.js"
import { type Head, isHandshake, makeRequest, placeOf } from "./request.js"

/** A route may set these for HTTP/1.1, and HTTP/2 forbids them (RFC 9113 §8.2.2). */
const HOP_BY_HOP = new Set(["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"])

export const headOf = (fields: Fields, attempt: Attempt): Head => {
  const host = fieldValue(fields, ":authority") ?? ""
  const isWebSocket = fieldValue(fields, ":protocol") === "websocket"
  return {
    method: isWebSocket ? "GET" : (fieldValue(fields, ":method") ?? ""),
    path: fieldValue(fields, ":path") ?? host,
    headers: new FieldList(["host", host, ...withoutFields(fields, (name) => name.startsWith(":") || name === "host")]),
    protocol: "http2",
    ...placeOf(attempt)
  }
}

export const http2Channel = (stream: ServerStream, head: Head, attempt: Attempt): Channel => {
  // A stream reads, waits and ends as a socket does, so it is given a mock socket of its own.
  const socket = new MockStream(() => {})
  const peer = makePeer(socket, attempt)
  let trailers = NO_FIELDS
  let finish = (): void => stream.end()
  stream.onBytes = (bytes) => void socket.write(bytes)
  stream.onEnd = (fields) => {
    trailers = fields
    socket.end()
  }
  stream.onDrain = () => socket.resume()
  stream.onGone = () => socket.destroy()
  socket.attach({
    onData: (bytes) => {
      stream.send(Bytes.copy(bytes))
      if (stream.queue.length > 0) socket.pause()
    },
    onEnd: () => finish(),
    onDrain: () => {},
    onClose: () => {}
  })

  const sendHead = (status: number, fields: Fields, ends = false): void =>
    stream.headers([":status", String(status), ...withoutFields(fields, (name) => HOP_BY_HOP.has(name))], ends)

  // The last frame follows whatever the socket still holds for the stream.
  const endWith = (last: () => void): Effect.Effect<void> =>
    Effect.suspend(() => {
      finish = last
      return peer.end
    })

  const request = Effect.gen(function* () {
    const pieces: Array<Uint8Array> = []
    if (isHandshake(head)) return makeRequest(head, pieces, trailers)
    if (head.headers.get("expect") !== undefined) sendHead(100, NO_FIELDS)
    const end = yield* readToEnd(peer, (piece) => pieces.push(piece))
    return stream.requestEnded ? makeRequest(head, pieces, trailers) : yield* Effect.fail(end)
  })

  return {
    request,
    start: (status, fields, whole) =>
      Effect.sync(() => {
        sendHead(status, fields, whole?.length === 0)
        if (whole === undefined || whole.length === 0) return
        stream.send(whole)
        stream.end()
      }),
    send: peer.send,
    end: (fields) => (fields.length === 0 ? peer.end : endWith(() => stream.headers(fields, true))),
    abort: endWith(() => stream.reset()),
    upgrade: (fields) => Effect.sync(() => sendHead(200, fields)).pipe(Effect.as(peer)),
    abandoned: socket.changed.until(() => (socket.isGone ? Effect.void : undefined))
  }
}
