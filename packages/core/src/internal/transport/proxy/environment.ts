/** `proxy: "env"`: the proxy variables, read once through Effect's Config. */
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { parseIp } from "../../http/ip.js"
import type { Origin } from "../../http/origin.js"
import type { Drivers } from "../link/settings.js"
import { type Hop, readHops } from "./hops.js"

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

/** The hosts that `no_proxy` exempts. */
const readNoProxy = (list: string): ((host: string, port: number) => boolean) => {
  const entries = list
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean)
  return (host, port) => entries.some((entry) => matches(entry, host, port))
}

interface Variable {
  readonly name: string
  readonly value: string
}

/** The first of these variables that is set and not blank. */
const firstOf = (...names: Array<string>): Effect.Effect<Variable | undefined> =>
  Effect.map(
    Effect.forEach(names, (name) =>
      Effect.map(
        Effect.orElseSucceed(Compat.configString(name), () => ""),
        (value) => ({ name, value: value.trim() })
      )
    ),
    (variables) => variables.find(({ value }) => value !== "")
  )

/** Where curl looks for an HTTP proxy whose port is not given. */
const CURL_PORT = 1080

const PARTS = /^(?:([a-z][a-z\d+.-]*):\/{1,3})?([^/?#]*@)?([^/?#]*)(.*)$/is

/** Reads a value as loosely as curl does. Throws `Invalid`. */
const hopOf = ({ name, value }: Variable, drivers: Drivers): Hop => {
  const [, given, login = "", address, rest] = PARTS.exec(value) as RegExpExecArray
  const named = given?.toLowerCase() ?? "http"
  // Desktops export socks:// for a proxy of either version.
  const scheme = named === "socks" ? "socks5" : named
  const at = (where: string): Hop => {
    // A URL would take the backslash of DOMAIN\user for the start of its path.
    const url = `${scheme}://${login.replaceAll("\\", "%5C")}${where}${rest}`
    return { ...readHops(url, `proxy (${name})`, drivers)[0], forwardIfRefused: true }
  }
  if (scheme !== "http" || /:\d+$/.test(address)) return at(address)
  const onCurlsPort = at(`${address.replace(/:$/, "")}:${CURL_PORT}`)
  return given === undefined ? onCurlsPort : { ...at(address), spare: onCurlsPort }
}

/** Gives the function that finds an origin's hops. It throws `Invalid`, but only for a variable that the origin needs. */
export const readEnvironment = (drivers: Drivers): Effect.Effect<(origin: Origin) => ReadonlyArray<Hop>> =>
  Effect.gen(function* () {
    // Under CGI, a request's Proxy header arrives as HTTP_PROXY, so that spelling cannot be trusted there.
    const cgi = yield* firstOf("REQUEST_METHOD")
    const all = yield* firstOf("all_proxy", "ALL_PROXY")
    const http = (yield* firstOf("http_proxy", ...(cgi ? [] : ["HTTP_PROXY"]))) ?? all
    const https = (yield* firstOf("https_proxy", "HTTPS_PROXY")) ?? all
    const forRequests = { http, https }
    const forWebSockets = {
      http: (yield* firstOf("ws_proxy", "WS_PROXY")) ?? http,
      https: (yield* firstOf("wss_proxy", "WSS_PROXY")) ?? https
    }
    const isExempt = readNoProxy((yield* firstOf("no_proxy", "NO_PROXY"))?.value ?? "")

    return ({ address, scheme, webSocket }) => {
      const variable = (webSocket ? forWebSockets : forRequests)[scheme]
      const direct = variable === undefined || "path" in address || isExempt(address.host, address.port)
      return direct ? [] : [hopOf(variable, drivers)]
    }
  })
