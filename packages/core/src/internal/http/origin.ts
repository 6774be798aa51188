/** Where a connection goes, read from what the user gave. */
import type { Address } from "../../Socket.js"
import { decodeLatin1, encodeUtf8 } from "../base/bytes.js"
import { Invalid } from "../base/errors.js"
import { isURL } from "../base/realms.js"

export interface Origin {
  readonly scheme: "http" | "https"
  readonly address: Address
  /** The name to verify. An IPv6 literal has no brackets. */
  readonly host: string
  /** What goes in `host` and `:authority`. */
  readonly authority: string
  /** The scheme and the authority, as a URL begins. */
  readonly key: string
  /** `host:port` or the socket's path, which starts every error message. */
  readonly label: string
  /** Whether it came from a ws: or wss: URL. */
  readonly webSocket: boolean
}

const SECURE: Readonly<Record<string, boolean | undefined>> = {
  "http:": false,
  "ws:": false,
  "https:": true,
  "wss:": true
}

export const hostAndPort = (host: string, port: number): string => `${host.includes(":") ? `[${host}]` : host}:${port}`

export const labelOf = (address: Address): string =>
  "path" in address ? address.path : hostAndPort(address.host, address.port)

const bareHost = (url: URL): string => (url.hostname.startsWith("[") ? url.hostname.slice(1, -1) : url.hostname)

/** Throws `Invalid`, without quoting the text, which may hold a credential. */
export const parseUrl = (text: string | URL, what: string): URL => {
  try {
    return typeof text === "string" ? new URL(text) : new URL(text.href)
  } catch {
    throw new Invalid(`${what} is not a valid URL`)
  }
}

const tcpOrigin = (host: string, port: number, secure: boolean, webSocket = false): Origin => {
  const label = hostAndPort(host, port)
  const authority = port === (secure ? 443 : 80) ? label.slice(0, label.lastIndexOf(":")) : label
  const scheme = secure ? "https" : "http"
  return { scheme, address: { host, port }, host, authority, key: `${scheme}://${authority}`, label, webSocket }
}

export const originOfUrl = (url: URL): Origin => {
  const secure = SECURE[url.protocol]
  if (secure === undefined) throw new Invalid("the URL must start with http://, https://, ws:// or wss://")
  if (url.port === "0") throw new Invalid("the port must be an integer from 1 to 65535")
  const port = url.port === "" ? (secure ? 443 : 80) : Number(url.port)
  return tcpOrigin(bareHost(url), port, secure, url.protocol.startsWith("ws"))
}

/** Checks a host and port, and gives the host as DNS knows it: in lower case and ASCII. */
export const checkAddress = (host: unknown, port: unknown): { readonly host: string; readonly port: number } => {
  if (typeof port !== "number" || !Number.isInteger(port) || port < 1 || port > 65535) {
    throw new Invalid("the port must be an integer from 1 to 65535")
  }
  const name = typeof host === "string" && !/[\s/\\?#@]/.test(host) ? host.replace(/^\[(.*)\]$/, "$1") : ""
  const url = `http://${hostAndPort(name, port)}`
  if (name === "" || !URL.canParse(url)) throw new Invalid("the host must be a name or an IP address")
  return { host: bareHost(new URL(url)), port }
}

/** Percent-decodes to one byte in each code unit. A stray "%" stands for itself. */
export const percentDecode = (text: string): string =>
  decodeLatin1(encodeUtf8(text)).replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)))

/** The `authorization` value for the user and password in a URL. */
export const basicCredentials = (url: URL): string | undefined =>
  url.username === "" && url.password === ""
    ? undefined
    : `Basic ${btoa(`${percentDecode(url.username)}:${percentDecode(url.password)}`)}`

const unixOrigin = (path: unknown, secure: boolean): Origin => {
  if (typeof path !== "string" || path === "") throw new Invalid("the socket path must be a string")
  return { ...tcpOrigin("localhost", secure ? 443 : 80, secure), address: { path }, label: path }
}

/** The origin of `Connection.open`'s target, and the credentials in it. Throws `Invalid`. */
export const readTarget = (
  target: unknown,
  transport: "tcp" | "tls" | undefined
): { readonly origin: Origin; readonly authorization?: string | undefined } => {
  if (typeof target === "string" && /^(\.{0,2}\/(?!\/)|\\\\|\0)/.test(target)) {
    return { origin: unixOrigin(target, transport === "tls") }
  }
  if (typeof target === "string" || isURL(target)) {
    const url = parseUrl(target, "the target")
    const origin = originOfUrl(url)
    if (transport !== undefined && (transport === "tls") !== (origin.scheme === "https")) {
      throw new Invalid(`the option transport is "${transport}", but the URL's scheme is ${url.protocol}`)
    }
    if (url.pathname !== "/" || url.search !== "") {
      throw new Invalid("the target has a path or a query: give those with each request, or as a pool's baseUrl")
    }
    return { origin, authorization: basicCredentials(url) }
  }
  if (typeof target !== "object" || target === null) {
    throw new Invalid("the target must be a URL, { host, port } or the path of a Unix socket")
  }
  const given = target as { host?: unknown; port?: unknown; path?: unknown }
  if (given.path !== undefined) {
    if ((given.host ?? given.port) !== undefined)
      throw new Invalid("the target takes a host and port or the path of a Unix socket, not both")
    return { origin: unixOrigin(given.path, transport === "tls") }
  }
  const { host, port } = checkAddress(given.host, given.port)
  return { origin: tcpOrigin(host, port, transport === undefined ? port === 443 : transport === "tls") }
}
