/** A request as routes see it. */
import type { Headers, Bytes as OwnBytes } from "@effect-gun/core"
import { withoutQuery } from "@effect-gun/core/mock"
import { Bytes, FieldList, type Fields } from "@effect-gun/core/protocol"
import type { Attempt } from "./peer.js"

/** A request that the client wrote. */
export interface Request {
  /** "GET" for a WebSocket handshake, over HTTP/2 too. */
  readonly method: string
  /** The target as it was sent, with its query. */
  readonly path: string
  /** The decoded values of the route's `:name` segments. */
  readonly params: Readonly<Record<string, string>>
  /** The parsed query. */
  readonly query: URLSearchParams
  /** HTTP/2's `:authority` is here as `host`. */
  readonly headers: Headers
  /** The whole body. */
  readonly body: OwnBytes
  /** The body as UTF-8. */
  readonly text: string
  /** The body as JSON, or undefined if it is not JSON. */
  readonly json: unknown
  /** The header fields that followed the body. */
  readonly trailers: Headers
  /** "https" if the connection has TLS. */
  readonly scheme: "http" | "https"
  /** The version of HTTP that carried it. */
  readonly protocol: "http1" | "http2"
  /** The IP address and port that the client dialled. A Unix socket has none. */
  readonly remoteAddress?: { readonly host: string; readonly port: number } | undefined
}

/** What is known of a request before its body. */
export type Head = Pick<Request, "method" | "path" | "headers" | "scheme" | "protocol" | "remoteAddress">

/** What a request has from its connection. */
export const placeOf = ({ alpn, remoteAddress }: Attempt): Pick<Head, "scheme" | "remoteAddress"> => ({
  scheme: alpn === undefined ? "http" : "https",
  remoteAddress
})

/** Names a request in a message. Its query is left out, as it may hold a credential. */
export const titleOf = ({ method, path }: Head): string => `${method} ${withoutQuery(path)}`

export const isHandshake = ({ headers }: Head): boolean => headers.get("sec-websocket-version") !== undefined

const jsonOf = (text: string): unknown => {
  try {
    return text === "" ? undefined : JSON.parse(text)
  } catch {
    return undefined
  }
}

export const makeRequest = (head: Head, pieces: ReadonlyArray<Uint8Array>, trailers: Fields): Request => {
  const body = Bytes.concat(pieces)
  const text = Bytes.decodeUtf8(body)
  const query = new URLSearchParams(head.path.slice(withoutQuery(head.path).length))
  return { ...head, params: {}, query, body, text, json: jsonOf(text), trailers: new FieldList(trailers) }
}
