/** Name resolution on a mock network: the client's `tcp.lookup`, and never the system's. */
import { ConnectionError, type Socket } from "@effect-gun/core"
import { describe } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"

/** What a name resolves to without `tcp.lookup`: an address that is reserved for documentation (RFC 5737). */
const RESOLVED = "192.0.2.1"

const isIp = (host: unknown): host is string =>
  typeof host === "string" && /^(\d+\.){3}\d+$|^[\da-f]*:[\da-f]*:[\da-f:.]*(%.+)?$/i.test(host)

/** At least one address, in the resolver's order. `label` names the host in an error. */
export const lookUp = (
  host: string,
  { lookup }: Socket.TcpOptions,
  label = host
): Effect.Effect<ReadonlyArray<string>, ConnectionError> => {
  if (isIp(host)) return Effect.succeed([host])
  if (lookup === undefined) return Effect.succeed([RESOLVED])
  return Compat.callback((resume) => {
    let answered = false
    const answer: Parameters<Socket.Lookup>[2] = (error, found) => {
      if (answered) return
      answered = true
      const addresses = [...new Set(Array.isArray(found) ? found.map((each) => each?.address) : [found])].filter(isIp)
      if (!error && addresses.length > 0) return resume(Effect.succeed(addresses))
      const cause = error || new Error("tcp.lookup gave no IP address")
      const detail = `the host name did not resolve (${describe(cause)})`
      resume(Effect.fail(new ConnectionError({ reason: "Dns", origin: label, detail, unprocessed: true, cause })))
    }
    try {
      lookup(host, { all: true }, answer)
    } catch (error) {
      answer(error as Error, [])
    }
  })
}
