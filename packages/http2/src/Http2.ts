/** HTTP/2 (RFC 9113), with HPACK (RFC 7541) and extended CONNECT (RFC 8441). */
import type { Connector, Socket } from "@effect-gun/core"
import { protocolLayer } from "@effect-gun/core/protocol"
import type * as Layer from "effect/Layer"
import { readConfig } from "./internal/config.js"
import { SocketSession } from "./internal/socketSession.js"

/** Lets connections and pools speak HTTP/2 over the `Socket` that it is given, by ALPN or by prior knowledge. */
export const layer: Layer.Layer<Connector, never, Socket.Socket> = protocolLayer({
  name: "http2",
  alpn: "h2",
  version: "2",
  multiplexes: true,
  configure: (options) => {
    const config = readConfig(options)
    return (stream, host) => new SocketSession(stream, host, config)
  }
})
