/** Name resolution on a mock network: the client's `tcp.lookup`, and never the system's. */
import { ConnectionError, type Socket } from "@effect-gun/core"
import { askResolver, describe, isIp } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"

/** What a name resolves to without `tcp.lookup`: an address that is reserved for documentation (RFC 5737). */
const RESOLVED = "192.0.2.1"

/** At least one address, in the resolver's order. `label` names the host in an error. */
export const lookUp = (
  host: string,
  { lookup }: Socket.TcpOptions,
  label = host
): Effect.Effect<ReadonlyArray<string>, ConnectionError> => {
  if (isIp(host)) return Effect.succeed([host])
  if (lookup === undefined) return Effect.succeed([RESOLVED])
  return Compat.callback((resume) =>
    askResolver(lookup, host, { all: true }, (cause, addresses) => {
      if (!cause) return resume(Effect.succeed(addresses))
      const detail = `the host name did not resolve (${describe(cause)})`
      resume(Effect.fail(new ConnectionError({ reason: "Dns", origin: label, detail, unprocessed: true, cause })))
    })
  )
}
