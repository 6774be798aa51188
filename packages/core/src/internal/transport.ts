/** Opens the byte stream to an origin, and picks the protocol to speak on it. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { ConnectionError } from "../Errors.js"
import type { ByteStream, ConnectRequest } from "../Socket.js"
import type { Env } from "./env.js"
import type { Origin } from "./origin.js"
import type { Speaker } from "./settings.js"

/** How to reach an origin. */
export interface Plan {
  readonly origin: Origin
  readonly offer: ReadonlyArray<Speaker>
}

export interface Transport {
  readonly stream: ByteStream
  readonly speaker: Speaker
}

export const openTransport = (
  env: Env,
  { origin, offer }: Plan,
  onPhase: ConnectRequest["onPhase"]
): Effect.Effect<Transport, ConnectionError, Scope.Scope> => {
  const { tcp, tls: options } = env.settings
  const tls =
    origin.scheme === "https" ? { host: origin.host, alpn: offer.map((each) => each.alpn), options } : undefined
  return Effect.flatMap(env.socket.connect({ address: origin.address, tcp, tls, onPhase }), (stream) => {
    const speaker =
      tls === undefined ? offer[0] : (offer.find((each) => each.alpn === stream.alpn) ?? env.speakers.http1)
    if (speaker !== undefined) return Effect.succeed({ stream, speaker })
    const message = `${origin.label}: the server did not choose HTTP/2, and Http1.layer is not provided`
    return Effect.fail(new ConnectionError({ reason: "Protocol", message, unprocessed: true }))
  })
}
