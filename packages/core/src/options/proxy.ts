import type * as Redacted from "effect/Redacted"
import type { HeadersInput } from "../Headers.js"
import type { TlsOptions } from "../Socket.js"

/** http:// or https:// for CONNECT; socks5:// resolves names here, and socks5h:// leaves that to the proxy. */
type ProxyUrl = string | URL | Redacted.Redacted<string>

/** One proxy: its URL, which may hold percent-encoded credentials, or that with options. */
export type ProxyHop =
  | ProxyUrl
  | {
      readonly url: ProxyUrl
      /** Replaces the user in the URL. */
      readonly username?: string | Redacted.Redacted<string> | undefined
      /** Replaces the password in the URL. */
      readonly password?: string | Redacted.Redacted<string> | undefined
      /** Sent with CONNECT. When forwarding, only the `proxy-` ones are sent, as others would reach the origin. */
      readonly headers?: HeadersInput | undefined
      /** For an https:// proxy. The origin's `tls` options do not apply to it. */
      readonly tls?: TlsOptions | undefined
      /** The protocols to speak to an HTTP proxy, with the same rules and default as for an origin. */
      readonly protocols?: ReadonlyArray<"http1" | "http2"> | undefined
      /** On the last hop: sends requests for http:// origins in absolute form, without a tunnel. Default: false. */
      readonly forward?: boolean | undefined
    }
