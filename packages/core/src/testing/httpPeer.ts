/** The server's side of HTTP/1.1, for scripts. */
import * as Effect from "effect/Effect"
import type { Headers, HeadersInput } from "../Headers.js"
import { concat, decodeUtf8, encodeLatin1 } from "../internal/message/bytes.js"
import { FieldList, fieldValue, toFields, trimBlanks } from "../internal/message/fields.js"
import { toBytes } from "../internal/message/wireRequest.js"
import type { Peer, ScriptError } from "./peer.js"

/** An HTTP/1.1 request that the client wrote. */
export interface Request {
  readonly method: string
  readonly path: string
  readonly headers: Headers
  readonly body: Uint8Array
  /** The body as UTF-8. */
  readonly text: string
  readonly trailers: Headers
}

/** A canned response. A string is the body of a 200. */
export type Response =
  | string
  | {
      /** Default: 200. */
      readonly status?: number
      readonly headers?: HeadersInput
      readonly body?: string | Uint8Array
      /** A value to send as JSON, in place of `body`. */
      readonly json?: unknown
    }

const readFields = (peer: Peer): Effect.Effect<Array<string>, ScriptError> =>
  Effect.gen(function* () {
    const fields: Array<string> = []
    for (let line = yield* peer.readUntil("\r\n"); line !== "\r\n"; line = yield* peer.readUntil("\r\n")) {
      const colon = line.indexOf(":")
      fields.push(line.slice(0, colon).toLowerCase(), trimBlanks(line, colon + 1, line.length - 2))
    }
    return fields
  })

/** Reads one whole HTTP/1.1 request. It answers `Expect: 100-continue`. */
export const readRequest = (peer: Peer): Effect.Effect<Request, ScriptError> =>
  Effect.gen(function* () {
    let line = "\r\n"
    while (line === "\r\n") line = yield* peer.readUntil("\r\n")
    const [method, path] = line.split(" ")
    const headers = new FieldList(yield* readFields(peer))
    if (headers.get("expect") !== undefined) yield* peer.send("HTTP/1.1 100 Continue\r\n\r\n")
    const pieces = [yield* peer.read(Number(headers.get("content-length") ?? 0))]
    let trailers: Array<string> = []
    if (headers.get("transfer-encoding") !== undefined) {
      const readSize = Effect.map(peer.readUntil("\r\n"), (text) => Number.parseInt(text, 16))
      for (let size = yield* readSize; size > 0; size = yield* readSize) {
        pieces.push(yield* peer.read(size))
        yield* peer.expect("\r\n")
      }
      trailers = yield* readFields(peer)
    }
    const body = concat(pieces)
    return { method, path, headers, body, text: decodeUtf8(body), trailers: new FieldList(trailers) }
  })

/** Sends an HTTP/1.1 response with its `content-length`. Give the request, so that an answer to HEAD has no body. */
export const respond = (peer: Peer, response: Response, request?: Request): Effect.Effect<void> =>
  Effect.suspend(() => {
    const { status = 200, headers, body = "", json } = typeof response === "string" ? { body: response } : response
    const bytes = toBytes(json === undefined ? body : JSON.stringify(json))
    const fields = toFields(headers)
    const bodiless = status === 204 || status === 304
    if (json !== undefined && fieldValue(fields, "content-type") === undefined)
      fields.push("content-type", "application/json")
    if (!bodiless && fieldValue(fields, "content-length") === undefined)
      fields.push("content-length", String(bytes.length))
    const lines = Array.from(new FieldList(fields), ([name, value]) => `${name}: ${value}\r\n`)
    const head = encodeLatin1(`HTTP/1.1 ${status} \r\n${lines.join("")}\r\n`)
    return peer.send(bodiless || request?.method === "HEAD" ? head : concat([head, bytes]))
  })

/** The answer to a request: canned, or computed. */
export type Handler = Response | ((request: Request) => Response | Effect.Effect<Response>)

/** One handler for every request, or handlers by `"METHOD /path"` or `"/path"`. What matches nothing gets a 404. */
export type Routes = Readonly<Record<string, Handler>> | ((request: Request) => Response | Effect.Effect<Response>)

const handlerFor = (routes: Routes, { method, path }: Request): Handler => {
  if (typeof routes === "function") return routes
  const [bare] = path.split("?", 1)
  return routes[`${method} ${path}`] ?? routes[path] ?? routes[`${method} ${bare}`] ?? routes[bare] ?? { status: 404 }
}

/** Answers requests until the client closes. */
export const serve = (peer: Peer, routes: Routes): Effect.Effect<void> =>
  readRequest(peer).pipe(
    Effect.flatMap((request) => {
      const handler = handlerFor(routes, request)
      const answer = typeof handler === "function" ? handler(request) : handler
      const response = Effect.isEffect(answer)
        ? (answer as Effect.Effect<Response>)
        : Effect.succeed(answer as Response)
      return Effect.flatMap(response, (each) => respond(peer, each, request))
    }),
    Effect.forever,
    Effect.catchTag("ScriptError", () => Effect.void)
  )
