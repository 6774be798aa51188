import type * as Effect from "effect/Effect"
import type { DurationInput } from "#effect"
import type { CookieJar } from "../CookieJar.js"
import type { RequestOptions, ResponseOptions } from "../Exchange.js"
import type { HeadersInput } from "../Headers.js"
import type { TcpOptions, TlsOptions } from "../Socket.js"
import type { Http1Options } from "./http1.js"
import type { Http2Options } from "./http2.js"
import type { ProxyHop } from "./proxy.js"

/** Lets code read `options.tls?.ca`, whichever kind of `tls` it has. */
type Unset<A> = { readonly [Name in keyof A]?: undefined }

/** What to report to Effect's Tracer and Metrics. */
export interface TelemetryOptions {
  /** A span for each attempt to connect, with DNS, TCP and TLS timings. Default: true. */
  readonly connectSpans?: boolean | undefined
  /** A span for each attempt of a request, until its body ends, under OpenTelemetry's HTTP names. Default: false. */
  readonly requestSpans?: boolean | undefined
  /**
   * Sends W3C `traceparent` for the attempt's span, or else for the caller's. A header of your own wins. With a
   * `baseUrl`, it goes to that origin alone. Default: false.
   */
  readonly propagate?: boolean | undefined
  /** Gives each response its `timings`. Default: false. */
  readonly timings?: boolean | undefined
  /** Records `http.client.request.duration` and `http.client.active_requests`. Default: false. */
  readonly requestMetrics?: boolean | undefined
  /** Updates the `Metrics`. Default: true. */
  readonly metrics?: boolean | undefined
}

/** The options that connections and pools have in common. */
export interface SharedOptions<R = never, RTls = R> extends ResponseOptions, Pick<RequestOptions, "failOnStatus"> {
  /**
   * Headers for every request. An Effect runs for each attempt, so it can give a token that expires; if it fails, so
   * does the request, as `Dependency` with that `cause`. With a `baseUrl`, other origins get only the harmless ones.
   */
  readonly headers?: HeadersInput | Effect.Effect<HeadersInput, unknown, R> | undefined
  /**
   * On TLS, the ALPN list, best first; HTTP/1.1 is used when the server picks none. On TCP, exactly one protocol.
   * Default: `["http2", "http1"]` on TLS, less any whose Layer is not provided, and `["http1"]` on TCP.
   */
  readonly protocols?: ReadonlyArray<"http1" | "http2"> | undefined
  /** The limit for DNS, TCP, TLS and proxies together. Default: none on a connection, 10 s on a pool. */
  readonly connectTimeout?: DurationInput | false | undefined
  /** Logs lifecycle and protocol events at level Info, without credentials. Default: false. */
  readonly trace?: boolean | undefined
  /** Sends the jar's cookies, and stores those that servers set. Default: none. */
  readonly cookies?: CookieJar | undefined
  /**
   * A proxy, a chain of them with the nearest first, "env" for HTTP_PROXY and its kin, or false for none. Default: "env"
   * if Node is run with NODE_USE_ENV_PROXY=1 or --use-env-proxy, and otherwise none.
   */
  readonly proxy?: "env" | false | ProxyHop | ReadonlyArray<ProxyHop> | undefined
  /** Which spans and metrics to report. */
  readonly telemetry?: TelemetryOptions | undefined
  /** The local address, the resolver and TCP keep-alive. */
  readonly tcp?: TcpOptions | undefined
  /**
   * Authorities, a client certificate, versions and pins. An https:// URL turns TLS on, and a connection over plain TCP
   * refuses these. An Effect runs for each new connection, so certificates can rotate; if it fails, so does that attempt, as `Tls` with that `cause`.
   */
  readonly tls?: TlsOptions | (Effect.Effect<TlsOptions, unknown, RTls> & Unset<TlsOptions>) | undefined
  /**
   * Which IP addresses may be dialled, for URLs that you do not trust. "public" refuses loopback, private, link-local,
   * shared, multicast and reserved ranges. A refusal is `Unreachable` with `blocked`. It cannot be used with `proxy` or
   * a Unix socket. Default: all.
   */
  readonly allowAddress?: "public" | ((address: string, port: number) => boolean) | undefined
  /** Options and limits for HTTP/1.1. */
  readonly http1?: Http1Options | undefined
  /** Options and limits for HTTP/2. */
  readonly http2?: Http2Options | undefined
}
