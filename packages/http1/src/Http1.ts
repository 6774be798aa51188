/** HTTP/1.1 and HTTP/1.0 (RFC 9110, RFC 9112). */
import type { Connector, Socket } from "@effect-gun/core"
import { protocolLayer } from "@effect-gun/core/protocol"
import type * as Layer from "effect/Layer"
import { Http1Session } from "./internal/session.js"
import { readSettings } from "./internal/settings.js"

/** Lets connections and pools speak HTTP/1.1 over the `Socket` that it is given. */
export const layer: Layer.Layer<Connector, never, Socket.Socket> = protocolLayer({
  name: "http1",
  alpn: "http/1.1",
  version: "1.1",
  multiplexes: false,
  configure: (options) => {
    const settings = readSettings(options, "http1")
    return (stream, host) => new Http1Session(stream, host, settings)
  }
})
