/** Runs connections over the `Socket` of @effect/platform, or of `effect/socket` on Effect 4. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type * as Platform from "#effect/socket"
import { ConnectionError } from "./Errors.js"
import { describe } from "./internal/base/errors.js"
import { adaptSocket } from "./internal/features/socket/fromSocket.js"
import { makeOpener } from "./internal/features/socket/opener.js"
import { isIp } from "./internal/http/ip.js"
import { labelOf } from "./internal/http/origin.js"
import { type Address, type Service, Socket } from "./Socket.js"

const needsSocket = (host: string, what: string): Effect.Effect<never, ConnectionError> => {
  const detail = `${what} over a platform Socket needs NodeSocket.layer to be provided to PlatformSocket.layer`
  return Effect.fail(new ConnectionError({ reason: "InvalidOptions", origin: host, detail, unprocessed: true }))
}

/**
 * Our `Socket` service over Effect's Sockets, which `open` makes. Provide it with `NodeSocket.layer` to run TLS on top.
 * On Effect 3 a Socket cannot pause, so a stream whose reader falls 64 MiB behind is closed with an error.
 */
export const layer = <E, R>(
  open: (address: Address) => Effect.Effect<Platform.Socket, E, R>
): Layer.Layer<Socket, never, Exclude<R, Scope.Scope>> =>
  Layer.effect(
    Socket,
    Effect.gen(function* () {
      const opener = yield* makeOpener
      const base = Option.getOrUndefined(yield* Effect.serviceOption(Socket))
      const service: Service = {
        connect: ({ address, tls, wanted = address }) =>
          opener(Effect.suspend(() => open(address))).pipe(
            Effect.flatMap(adaptSocket),
            Effect.mapError((cause) => {
              const detail = `the platform Socket did not open (${describe(cause)})`
              return new ConnectionError({
                reason: "Unreachable",
                origin: labelOf(wanted),
                detail,
                unprocessed: true,
                cause
              })
            }),
            Effect.flatMap((stream) => (tls === undefined ? Effect.succeed(stream) : service.startTls(stream, tls))),
            // A platform Socket does not say which of a name's addresses it reached.
            Effect.map((stream) =>
              "host" in address && isIp(address.host) ? Object.assign(stream, { remoteAddress: address }) : stream
            )
          ),
        startTls: (stream, handshake) => base?.startTls(stream, handshake) ?? needsSocket(handshake.host, "TLS"),
        resolveAll: (host, tcp) => base?.resolveAll(host, tcp) ?? needsSocket(host, "local DNS")
      }
      return service
    })
  )
