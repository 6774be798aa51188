import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { ConnectionError } from "../../../Errors.js"
import type { ByteStream } from "../../../Socket.js"
import { hostAndPort } from "../../http/origin.js"
import { type Hop, hopFailure } from "./hops.js"
import { Socks5Handshake, type SocksAction } from "./socks5.js"

/** Asks a SOCKS5 proxy for a tunnel. On success the same stream leads to `host` and `port`. */
export const throughSocks = (
  stream: ByteStream,
  origin: string,
  hop: Hop,
  host: string,
  port: number
): Effect.Effect<ByteStream, ConnectionError> =>
  Compat.callback((resume) => {
    const handshake = new Socks5Handshake(host, port, hop.credentials)
    const fail = (what: string, details: Parameters<typeof hopFailure>[3]): void => {
      stream.destroy()
      resume(Effect.fail(hopFailure(origin, hop, `${what}, when asked for ${hostAndPort(host, port)}`, details)))
    }
    const take = (step: SocksAction): void => {
      if (step._tag === "Send") stream.write(step.bytes)
      else if (step._tag === "Failed") fail(step.what, { code: step.code })
      else {
        stream.detach(step.rest)
        resume(Effect.succeed(stream))
      }
    }
    const lost = (cause?: unknown): void => fail("closed the connection", { cause })
    take(handshake.start())
    stream.attach({
      onData: (bytes) => handshake.feed(bytes).forEach(take),
      onDrain: () => {},
      onEnd: lost,
      onClose: lost
    })
  })
