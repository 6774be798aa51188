/** The server's side of HTTP/1.1. */
import { Bytes, FieldList, type Fields, fieldValue, listOf, NO_FIELDS, trimBlanks } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import type { Channel, Duplex } from "./channel.js"
import type { Peer, ScriptError } from "./peer.js"
import { type Head, makeRequest, placeOf, type Request } from "./request.js"
import { acceptOf } from "./webSocketFrames.js"

const CRLF = "\r\n"

const readFields = (peer: Peer): Effect.Effect<Array<string>, ScriptError> =>
  Effect.gen(function* () {
    const fields: Array<string> = []
    for (let line = yield* peer.readUntil(CRLF); line !== CRLF; line = yield* peer.readUntil(CRLF)) {
      const colon = line.indexOf(":")
      fields.push(line.slice(0, colon).toLowerCase(), trimBlanks(line, colon + 1, line.length - 2))
    }
    return fields
  })

/** Reads a request line and its fields. HTTP/2's preface starts as one, with the method "PRI". */
export const readHead = (peer: Peer): Effect.Effect<Head, ScriptError> =>
  Effect.gen(function* () {
    let line = CRLF
    while (line === CRLF) line = yield* peer.readUntil(CRLF)
    const [method, path] = line.split(" ")
    const headers = new FieldList(yield* readFields(peer))
    return { method, path, headers, protocol: "http1" as const, ...placeOf(peer.attempt) }
  })

/** Reads the rest of a request. It answers `Expect: 100-continue`. */
export const readBody = (peer: Peer, head: Head): Effect.Effect<Request, ScriptError> =>
  Effect.gen(function* () {
    const { headers } = head
    if (headers.get("expect") !== undefined) yield* peer.send("HTTP/1.1 100 Continue\r\n\r\n")
    const pieces = [yield* peer.read(Number(headers.get("content-length") ?? 0))]
    if (headers.get("transfer-encoding") === undefined) return makeRequest(head, pieces, NO_FIELDS)
    const readSize = Effect.map(peer.readUntil(CRLF), (text) => Number.parseInt(text, 16))
    for (let size = yield* readSize; size > 0; size = yield* readSize) {
      pieces.push(yield* peer.read(size))
      yield* peer.expect(CRLF)
    }
    return makeRequest(head, pieces, yield* readFields(peer))
  })

const encodeBlock = (firstLine: string, fields: Fields): Uint8Array => {
  const lines = Array.from(new FieldList(fields), (field) => field.join(": "))
  return Bytes.encodeLatin1([firstLine, ...lines, "", ""].join(CRLF))
}

const encodeHead = (status: string, fields: Fields): Uint8Array => encodeBlock(`HTTP/1.1 ${status}`, fields)

/** Whether a route's own headers ask for chunks. */
export const isChunked = (fields: Fields): boolean =>
  listOf(fieldValue(fields, "transfer-encoding") ?? "").at(-1) === "chunked"

/** The response to one request. `always` holds fields to add to whichever head is sent. */
export const http1Channel = (peer: Peer, head?: Head, always: Fields = NO_FIELDS): Channel => {
  let chunked = false
  return {
    request: head === undefined ? Effect.never : readBody(peer, head),
    start: (status, given, whole) =>
      Effect.suspend(() => {
        const fields = [...given, ...always]
        if (whole !== undefined) return peer.send(Bytes.concat([encodeHead(`${status} `, fields), whole]))
        chunked = isChunked(fields) || fieldValue(fields, "content-length") === undefined
        if (chunked && fieldValue(fields, "transfer-encoding") === undefined)
          fields.push("transfer-encoding", "chunked")
        return peer.send(encodeHead(`${status} `, fields))
      }),
    send: (piece) => {
      if (!chunked || piece.length === 0) return peer.send(piece)
      const size = Bytes.encodeLatin1(piece.length.toString(16) + CRLF)
      return peer.send(Bytes.concat([size, piece, Bytes.encodeLatin1(CRLF)]))
    },
    end: (trailers) => Effect.suspend(() => (chunked ? peer.send(encodeBlock("0", trailers)) : Effect.void)),
    abort: peer.drop,
    upgrade: (fields): Effect.Effect<Duplex> => {
      const accept = acceptOf(head?.headers.get("sec-websocket-key") ?? "")
      const own = ["upgrade", "websocket", "connection", "upgrade", "sec-websocket-accept", accept]
      return Effect.as(peer.send(encodeHead("101 Switching Protocols", [...own, ...fields])), peer)
    },
    abandoned: peer.closed
  }
}
