/** From a host name to the addresses to try. */
// The default export is the one that libraries patch to cache or redirect lookups, and the one that `node:net` uses.
import dns from "node:dns"
import * as net from "node:net"
import type { Socket } from "@effect-gun/core"

/** As `node:net` asks: without the families that this machine has no address in. */
const HINTS = process.platform === "win32" ? 0 : dns.ADDRCONFIG

/** Calls `done` once, later, with an error or at least one address, however a user's resolver behaves. */
export const lookUp = (
  host: string,
  tcp: Socket.TcpOptions,
  wanted: "all" | "one",
  done: (error: unknown, addresses: ReadonlyArray<string>) => void
): void => {
  let answered = false
  const answer: Parameters<Socket.Lookup>[2] = (error, found) => {
    if (answered) return
    answered = true
    const given = Array.isArray(found) ? found.map((each) => each?.address) : [found]
    const addresses = [...new Set(given)].filter((address) => typeof address === "string" && net.isIP(address) !== 0)
    const failure = error || (addresses.length === 0 ? new Error("tcp.lookup gave no IP address") : undefined)
    process.nextTick(done, failure, addresses)
  }
  const lookup = tcp.lookup ?? (dns.lookup as Socket.Lookup)
  try {
    lookup(host, wanted === "all" ? { all: true, hints: HINTS } : {}, answer)
  } catch (error) {
    answer(error as Error, [])
  }
}

/** Families take turns, starting with the resolver's first (RFC 8305 §4). A local address rules the other one out. */
export const inDialOrder = (addresses: ReadonlyArray<string>, localAddress: string | undefined): Array<string> => {
  const family = net.isIP(localAddress ?? addresses[0])
  const first = addresses.filter((address) => net.isIP(address) === family)
  if (localAddress !== undefined) return first
  const second = addresses.filter((address) => net.isIP(address) !== family)
  return addresses.flatMap((_, at) => [...first.slice(at, at + 1), ...second.slice(at, at + 1)])
}
