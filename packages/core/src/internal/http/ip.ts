/** IP addresses, as ipaddr.js reads them. */
import ipaddr from "ipaddr.js"

export type Ip = ipaddr.IPv4 | ipaddr.IPv6

/** Takes four decimal parts, or an IPv6 address without brackets, whose zone is ignored. */
export const parseIp = (text: string): Ip | undefined => {
  if (ipaddr.IPv4.isValidFourPartDecimal(text)) return ipaddr.IPv4.parse(text)
  // The library would take ::1.2.3.4 for ::ffff:1.2.3.4, which is another address.
  const bare = text.replace(/%.+/, "").replace(/^::(?=\w+\.)/, "::0:")
  return ipaddr.IPv6.isValid(bare) ? ipaddr.IPv6.parse(bare) : undefined
}

export const isIp = (text: unknown): text is string => typeof text === "string" && parseIp(text) !== undefined

/** The one spelling of an IP address, in which a mapped IPv4 address is that address. Undefined for anything else. */
export const canonicalIp = (text: string): string | undefined => {
  const ip = parseIp(text)
  if (!(ip instanceof ipaddr.IPv6)) return ip?.toString()
  return ip.isIPv4MappedAddress() ? ip.toIPv4Address().toString() : ip.toString() + text.replace(/^[^%]*/, "")
}
