/** Which IP addresses are on the public internet. */
import ipaddr from "ipaddr.js"
import { type Ip, parseIp } from "../../http/ip.js"

/** Azure serves each machine's own agent at this address, which is in no special range. */
const AZURE_HOST = "168.63.129.16"

/** Where an IPv6 address holds the IPv4 one that it stands for: mapped (RFC 4291), NAT64 (RFC 6052) or 6to4 (RFC 3056). */
const carriedAt = (ip: ipaddr.IPv6): number | undefined => {
  if (ip.isIPv4MappedAddress() || ip.match(ipaddr.IPv6.parseCIDR("64:ff9b::/96"))) return 12
  return ip.range() === "6to4" ? 2 : undefined
}

/** ISATAP (RFC 5214) puts an IPv4 address after this mark, under any prefix. */
const isIsatap = ({ parts }: ipaddr.IPv6): boolean => (parts[4] & 0xfcff) === 0 && parts[5] === 0x5efe

const isPublicIp = (ip: Ip): boolean => {
  if (ip instanceof ipaddr.IPv4) return ip.range() === "unicast" && ip.toString() !== AZURE_HOST
  const isPublicAt = (at: number): boolean => isPublicIp(ipaddr.fromByteArray(ip.toByteArray().slice(at, at + 4)))
  if (isIsatap(ip) && !isPublicAt(12)) return false
  const at = carriedAt(ip)
  // All of IPv6 outside 2000::/3 is special or reserved, though the library calls what it has no name for "unicast".
  return at === undefined ? ip.parts[0] >> 13 === 1 && ip.range() === "unicast" : isPublicAt(at)
}

export const isPublic = (address: string): boolean => {
  const ip = parseIp(address)
  return ip !== undefined && isPublicIp(ip)
}
