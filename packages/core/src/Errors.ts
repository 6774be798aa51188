/**
 * The four failures. Each has a `reason` from a closed union, a `message` that names the origin and the cause, and
 * `unprocessed`, which is true only when the server certainly did not act on the request.
 */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { Headers } from "./Headers.js"
import { jsonFault, withoutExcerpt } from "./internal/http/jsonFault.js"

/** What every failure says. */
interface Facts {
  /** The host, the cause, and the request's method and path. It holds no query or credential. */
  readonly message: string
  /** True only if the server certainly did not act on the request, so that sending it again is safe. */
  readonly unprocessed: boolean
  /** The underlying error, if there is one. */
  readonly cause?: unknown
  /** The server's `host:port`, or the path of its socket, where that is known. */
  readonly origin?: string | undefined
  /** The method of the request that failed, where there is one. */
  readonly method?: string | undefined
  /** Its path, without the query. */
  readonly path?: string | undefined
  /** The option whose function or Effect failed, or whose limit on this side was reached. */
  readonly option?: string | undefined
  /** Set if another attempt would fail in the same way, as on a pool or connection that has closed. */
  readonly forGood?: true | undefined
}

/** An error is given its whole `message`, or else the `detail` that goes between its origin and its request. */
type Given<Fields> = Omit<Fields, "message"> & ({ readonly message: string } | { readonly detail: string })

/** @internal */
export const DETAIL: unique symbol = Symbol("detail")

/** Printers show neither what a symbol keys nor what a function holds, and yet a spread copies both. */
const BODY = Symbol("body")

/** @internal Holds a function that gives the body as it came, if `body` has secrets taken out. */
export const WHOLE_BODY: unique symbol = Symbol("whole body")

const worded = <Fields extends Facts>(given: Given<Fields>): Fields => {
  const fields: Record<string | symbol, unknown> = {}
  const { detail, body, origin, method, path } = given as unknown as Record<string, string | undefined>
  for (const name of Reflect.ownKeys(given)) {
    if (name !== "detail" && name !== "body") fields[name] = given[name as keyof typeof given]
  }
  if ("body" in given) fields[BODY] = () => body
  if (detail !== undefined) {
    fields.message = `${origin === undefined ? "" : `${origin}: `}${detail}${path === undefined ? "" : ` [${method} ${path}]`}`
    fields[DETAIL] = detail
  }
  return fields as Fields
}

interface StreamErrorFields extends Facts {
  /** Which kind of failure it is. */
  readonly reason: /** The request or message cannot be sent as it is. */
    | "InvalidRequest"
    /** The request body failed, or differs from its declared length. */
    | "RequestBody"
    /** The server reset the stream. */
    | "Reset"
    /** The server refused the stream before it acted on it. */
    | "Refused"
    /** The response breaks the rules of HTTP. One that HTTP/1.1 cannot parse is a `ConnectionError` `Protocol`. */
    | "Malformed"
    /** The response passed a limit, which the message names. */
    | "Limit"
    /** The body does not decompress, or is not what the reader expects. */
    | "Decode"
    /** The exchange was cancelled on this side. */
    | "Cancelled"
    /** What was asked for has been read or flushed already. */
    | "Consumed"
    /** The server answered with a status that fails `failOnStatus`, or that refuses what was asked. */
    | "Rejected"
    /** The protocol in use, or the server, does not offer this. */
    | "Unsupported"
    /** A redirect, or a link to the next page, cannot be followed. */
    | "Redirect"
    /** Something that the request needs has failed, such as its `headers` Effect, so it was not sent. See `cause`. */
    | "Dependency"
  /** The HTTP/2 error code. */
  readonly code?: number | undefined
  /** The status of a rejection, or of a response that is not 2xx and cannot be decoded. */
  readonly status?: number | undefined
  /** The headers of a rejection. */
  readonly headers?: Headers | undefined
  /** Set if a rejection's `body` is only its start: it passed 1 MiB, stalled or failed. */
  readonly truncated?: true | undefined
  /** Set if a rejection's `body` had bytes that are not valid text. */
  readonly garbled?: true | undefined
}

/** This request failed, and the connection is not at fault. */
export class StreamError extends Data.TaggedError("StreamError")<StreamErrorFields> {
  constructor(fields: Given<StreamErrorFields> & { readonly body?: string | undefined }) {
    super(worded(fields))
  }

  /** Tells the error of a response whose status was refused, which has its `status`, `headers` and `body`. */
  static isRejected(error: unknown): error is Rejected {
    return error instanceof StreamError && error.reason === "Rejected"
  }

  /**
   * A rejection's body as text, up to 1 MiB. It may hold a credential, so it is left out when the error is printed, logged
   * or turned into JSON.
   */
  get body(): string | undefined {
    return (this as { [BODY]?: () => string | undefined })[BODY]?.()
  }

  /**
   * A rejection's body as it came, with no secret replaced, parsed as JSON. One that is `truncated`, or is not JSON, fails
   * as `Decode` with the `status`.
   */
  get json(): Effect.Effect<unknown, StreamError> {
    return Effect.suspend(() => {
      const body = (this as { [WHOLE_BODY]?: () => string })[WHOLE_BODY]?.() ?? this.body ?? ""
      if (this.truncated) return notJson(this, "it was cut, as it passed 1 MiB, stalled or failed")
      if (this.garbled) return notJson(this, "it is not valid text")
      try {
        return Effect.succeed(JSON.parse(body))
      } catch (thrown) {
        return notJson(this, jsonFault(body, thrown), withoutExcerpt(thrown))
      }
    })
  }

  /** A rejection's body, parsed as JSON and decoded with a Schema. */
  schemaJson<A, I, R>(schema: Compat.Schema<A, I, R>): Effect.Effect<A, StreamError | Compat.ParseError, R> {
    return Effect.flatMap(this.json, (json) => Compat.decode(schema, json))
  }
}

const notJson = (error: StreamError, why: string, cause?: unknown): Effect.Effect<never, StreamError> => {
  const { origin, method, path, status, headers, unprocessed } = error
  const detail = `the body of the answer with status ${status} cannot be read as JSON: ${why}`
  return Effect.fail(
    new StreamError({ reason: "Decode", origin, method, path, status, headers, unprocessed, detail, cause })
  )
}

/** A `StreamError` for a response whose status was refused. `StreamError.isRejected` tells one. */
export interface Rejected extends StreamError {
  readonly reason: "Rejected"
  readonly status: number
  readonly headers: Headers
  readonly body: string
}

interface ConnectionErrorFields extends Facts {
  /** Which kind of failure it is. */
  readonly reason: /** The target or an option, which the message names, is invalid. */
    | "InvalidOptions"
    /** The host name did not resolve. */
    | "Dns"
    /** Nothing listens at the address. */
    | "Refused"
    /** The address could not be reached. */
    | "Unreachable"
    /** The TLS handshake failed. */
    | "Tls"
    /** A certificate was not accepted. This is never retried. */
    | "Certificate"
    /** A proxy refused or failed. */
    | "Proxy"
    /** The peer broke the protocol. */
    | "Protocol"
    /** The peer passed a limit, which the message names. */
    | "Limit"
    /** The connection is closed for good. */
    | "Closed"
    /** The connection has left HTTP for another protocol. */
    | "Upgraded"
  /** The HTTP/2 error code, WebSocket close code or SOCKS reply code. */
  readonly code?: number | undefined
  /** The status that a proxy answered with. */
  readonly status?: number | undefined
  /** Set on `Unreachable` when `allowAddress` refused the address. Nothing was dialled, and this is never retried. */
  readonly blocked?: true | undefined
}

/** There is no usable connection. */
export class ConnectionError extends Data.TaggedError("ConnectionError")<ConnectionErrorFields> {
  constructor(fields: Given<ConnectionErrorFields>) {
    super(worded(fields))
  }
}

interface DownErrorFields extends Facts {
  /** Which kind of failure it is. */
  readonly reason: /** This side closed the connection. */
    | "Closed"
    /** The peer closed the connection. */
    | "PeerClosed"
    /** The transport failed, as on a TCP reset. */
    | "Lost"
    /** The server sent an HTTP/2 GOAWAY. */
    | "GoAway"
    /** The peer stopped answering pings, or went silent. */
    | "Keepalive"
  /** The GOAWAY error code or WebSocket close code. */
  readonly code?: number | undefined
  /** The GOAWAY debug text or WebSocket close reason. */
  readonly debug?: string | undefined
}

/** An established connection was lost or closed before the exchange ended. */
export class DownError extends Data.TaggedError("DownError")<DownErrorFields> {
  constructor(fields: Given<DownErrorFields>) {
    super(worded(fields))
  }
}

interface TimeoutErrorFields extends Facts {
  /** The phase that took too long. "Deadline" is the whole call, and its message names the phase that it had reached. */
  readonly reason: "Connect" | "Queue" | "Upload" | "Response" | "Body" | "Ping" | "Deadline"
}

/** A time limit passed. While a request waited for a connection, `cause` is the last failure to connect. */
export class TimeoutError extends Data.TaggedError("TimeoutError")<TimeoutErrorFields> {
  constructor(fields: Given<TimeoutErrorFields>) {
    super(worded(fields))
  }

  /** Tells this error from the one that `Effect.timeout` fails with on Effect 4, which has the same tag. */
  static is(error: unknown): error is TimeoutError {
    return error instanceof TimeoutError
  }
}

/** Any failure of a request. */
export type RequestError = StreamError | ConnectionError | DownError | TimeoutError
