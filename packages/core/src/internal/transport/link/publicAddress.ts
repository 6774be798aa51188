/** Which IP addresses are on the public internet. */
import type * as Ipaddr from "ipaddr.js"

export type Ranges = Pick<typeof Ipaddr, "fromByteArray">

/** Azure serves each machine's own agent at this address, which is in no special range. */
const AZURE_HOST = "168.63.129.16"

const startsWith = (bytes: Uint8Array, prefix: ReadonlyArray<number>): boolean =>
  prefix.every((byte, at) => bytes[at] === byte)

/** The IPv4 address that an IPv6 one stands for: mapped (RFC 4291), through NAT64 (RFC 6052) or 6to4 (RFC 3056). */
const carriedIn = (bytes: Uint8Array): Uint8Array | undefined => {
  if (startsWith(bytes, [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff])) return bytes.subarray(12)
  if (startsWith(bytes, [0, 0x64, 0xff, 0x9b, 0, 0, 0, 0, 0, 0, 0, 0])) return bytes.subarray(12)
  return startsWith(bytes, [0x20, 0x02]) ? bytes.subarray(2, 6) : undefined
}

/** ISATAP (RFC 5214) puts an IPv4 address after this mark, under any prefix. */
const isIsatap = (bytes: Uint8Array): boolean =>
  (bytes[8] & 0xfc) === 0 && startsWith(bytes.subarray(9), [0, 0x5e, 0xfe])

/** Takes the 4 or 16 bytes of an address. */
export const isPublic = (ranges: Ranges, bytes: Uint8Array): boolean => {
  const unicast = (): boolean => ranges.fromByteArray([...bytes]).range() === "unicast"
  if (bytes.length === 4) return unicast() && bytes.join(".") !== AZURE_HOST
  if (isIsatap(bytes) && !isPublic(ranges, bytes.subarray(12))) return false
  const carried = carriedIn(bytes)
  // All of IPv6 outside 2000::/3 is special or reserved, though the library calls what it has no name for "unicast".
  return carried === undefined ? bytes[0] >> 5 === 1 && unicast() : isPublic(ranges, carried)
}
