/** The hosts that `no_proxy` exempts. */
import { parseIp } from "../../http/ip.js"

const bareName = (name: string): string => name.replace(/^\*?\.|\.$/g, "")

const matches = (entry: string, host: string, port: number): boolean => {
  if (entry === "*") return true
  const [, name = entry, onlyPort] = /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? []
  if (onlyPort !== undefined && Number(onlyPort) !== port) return false
  const address = parseIp(host)
  if (address === undefined) return `.${bareName(host)}`.endsWith(`.${bareName(name)}`)
  const [, network = name, bits] = /^(.+)\/(\d*)$/.exec(name) ?? []
  const base = parseIp(network)
  const size = address.kind() === "ipv4" ? 32 : 128
  const prefix = bits ? Number(bits) : size
  return base?.kind() === address.kind() && prefix <= size && address.match(base, prefix)
}

export const readNoProxy = (list: string): ((host: string, port: number) => boolean) => {
  const entries = list
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean)
  return (host, port) => entries.some((entry) => matches(entry, host, port))
}
