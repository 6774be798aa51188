/** What a connection tells of itself. */
import type { ConnectionError, DownError, TimeoutError } from "../../../Errors.js"
import type { ExchangeRef } from "../../../Exchange.js"
import type { Address, PeerCertificate } from "../../../Socket.js"

/** What the `retry` Schedule is given: why the last attempt failed, or why a connection did not last. */
export type RetryInput = ConnectionError | TimeoutError | DownError

/** A change in the life of a connection. */
export type Event =
  | { readonly _tag: "Up"; readonly protocol: "http1" | "http2" }
  | {
      readonly _tag: "Down"
      readonly protocol: "http1" | "http2" | "ws" | "tunnel"
      readonly reason: DownError | ConnectionError
      /** The exchanges that failed, and that the server may have acted on. */
      readonly killed: ReadonlyArray<ExchangeRef>
      /** The exchanges that failed, and that the server certainly did not act on. */
      readonly unprocessed: ReadonlyArray<ExchangeRef>
      /** True when this socket finished draining after its successor came up, so the connection is up. */
      readonly replaced: boolean
    }
  /** An attempt to connect failed, or the peer broke the protocol. */
  | { readonly _tag: "Error"; readonly error: ConnectionError | TimeoutError }

/** The state of a connection at one moment. */
export interface Info {
  /** It is "connecting" between attempts too, and "closing" during `shutdown`. */
  readonly state: "connecting" | "up" | "closing" | "closed"
  /** The server's host and port, or the path of its Unix socket. */
  readonly address: Address
  /** Whether it is encrypted. */
  readonly transport: "tcp" | "tls"
  /** The protocol in use, while there is one. */
  readonly protocol: "http1" | "http2" | "ws" | "tunnel" | undefined
  /** This side's end of the TCP connection, which may lead to a proxy, while the connection is up. */
  readonly localAddress?: { readonly host: string; readonly port: number } | undefined
  /** The origin's certificate, while the connection is up over TLS. */
  readonly peerCertificate?: PeerCertificate | undefined
  /** The requests that wait to be written. */
  readonly queued: number
  /** The exchanges in progress. */
  readonly active: number
}
