/** The order in which a name's addresses are tried. */
import * as net from "node:net"
import QuickLRU from "quick-lru"

/** Families take turns, starting with the resolver's first (RFC 8305 §4). A local address rules the other one out. */
export const inDialOrder = (addresses: ReadonlyArray<string>, localAddress: string | undefined): Array<string> => {
  const family = net.isIP(localAddress ?? addresses[0])
  const first = addresses.filter((address) => net.isIP(address) === family)
  if (localAddress !== undefined) return first
  const second = addresses.filter((address) => net.isIP(address) !== family)
  return addresses.flatMap((_, at) => [...first.slice(at, at + 1), ...second.slice(at, at + 1)])
}

const MAX_SUSPECTS = 256
const SUSPECT_FOR_MILLIS = 60_000

/** When each address last accepted TCP and did not finish TLS, for the server that `label` names.  */
const suspects = new QuickLRU<string, number>({ maxSize: MAX_SUSPECTS })

export const suspect = (label: string, address: string): void =>
  void suspects.set(`${label} ${address}`, performance.now())

/** Suspects go last, and the latest of them last of all, so that each address gets its turn. */
export const suspectsLast = (label: string, addresses: Array<string>): Array<string> => {
  if (addresses.length === 1) return addresses
  const expired = performance.now() - SUSPECT_FOR_MILLIS
  const rank = (address: string): number => Math.max(suspects.get(`${label} ${address}`) ?? expired, expired)
  return [...addresses].sort((a, b) => rank(a) - rank(b))
}
