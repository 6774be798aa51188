/** Reads the `proxy` option. Every check throws `Invalid`, and none quotes a URL. */
import * as Redacted from "effect/Redacted"
import { ConnectionError } from "../../../Errors.js"
import type { HeadersInput } from "../../../Headers.js"
import type { TlsOptions } from "../../../Socket.js"
import { decodeLatin1, encodeUtf8 } from "../../base/bytes.js"
import { Invalid } from "../../base/errors.js"
import * as Read from "../../base/options.js"
import { isURL } from "../../base/realms.js"
import { type Fields, fieldValue, toFields, withoutFields } from "../../http/fields.js"
import { checkAddress, hostAndPort, parseUrl, percentDecode } from "../../http/origin.js"
import { isDriverField } from "../../http/wireRequest.js"
import { readSecret, revealed } from "../link/secrets.js"
import { type Driver, type Drivers, offerOf, readProtocols } from "../link/settings.js"
import { readTls } from "../link/tlsSettings.js"

export interface Hop {
  readonly kind: "http" | "https" | "socks5" | "socks5h"
  readonly host: string
  readonly port: number
  /** Names the hop in errors. */
  readonly label: string
  /** One byte in each code unit. */
  readonly credentials: { readonly username: string; readonly password: string } | undefined
  /** For an HTTP proxy, with its `proxy-authorization`. */
  readonly fields: Fields
  readonly tls: TlsOptions
  readonly offer: ReadonlyArray<Driver>
  readonly forward: boolean
  /** Whether to forward what can be forwarded, once the hop has refused a tunnel for it. */
  readonly forwardIfRefused?: boolean
  /** The same proxy on another port, for when this one cannot be reached. */
  readonly spare?: Hop
}

const DEFAULT_PORTS = new Map([
  ["http", 80],
  ["https", 443],
  ["socks5", 1080],
  ["socks5h", 1080]
])

const isUrlOrText = (value: unknown): boolean => typeof revealed(value) === "string" || isURL(value)

const readOptions = Read.struct({
  url: (value: unknown, name: string): URL =>
    isUrlOrText(value) ? parseUrl(revealed(value) as string | URL, `the option ${name}`) : Read.invalid(name, "a URL"),
  username: readSecret,
  password: readSecret,
  headers: Read.unchecked<HeadersInput>(),
  tls: readTls,
  protocols: readProtocols,
  forward: Read.boolean(false)
})

const asBytes = (secret: string | Redacted.Redacted<string> | undefined, inUrl: string): string =>
  secret === undefined
    ? percentDecode(inUrl)
    : decodeLatin1(encodeUtf8(typeof secret === "string" ? secret : Redacted.value(secret)))

const readHop = (value: unknown, name: string, place: string, drivers: Drivers): Hop => {
  const options = readOptions(isUrlOrText(value) ? { url: value } : value, name)
  const { url } = options
  const kind = url.protocol.slice(0, -1) as Hop["kind"]
  const defaultPort = DEFAULT_PORTS.get(kind)
  if (defaultPort === undefined || url.hostname === "") {
    Read.invalid(name, "an http://, https://, socks5:// or socks5h:// URL")
  }
  // A bare "/", "?" or "#" in a password ends the authority, and the user's name would be dialled as the host.
  if (`${url.pathname}${url.search}${url.hash}`.includes("@")) {
    Read.invalid(name, "a URL whose user and password are percent-encoded")
  }
  const { host, port } = checkAddress(url.hostname, url.port === "" ? defaultPort : Number(url.port))
  const username = asBytes(options.username, url.username)
  const password = asBytes(options.password, url.password)
  const credentials = username === "" && password === "" ? undefined : { username, password }
  const fields = withoutFields(toFields(options.headers), isDriverField)
  const socks = kind === "socks5" || kind === "socks5h"

  if (socks && (fields.length > 0 || options.protocols !== undefined || options.forward)) {
    throw new Invalid(`the option ${name} is a SOCKS5 proxy, which takes no headers, protocols or forward`)
  }
  if (socks && Math.max(username.length, password.length) > 255) {
    throw new Invalid(`the option ${name} has a username or password over the 255 bytes that SOCKS5 allows`)
  }
  if (!socks && credentials !== undefined && fieldValue(fields, "proxy-authorization") === undefined) {
    fields.push("proxy-authorization", `Basic ${btoa(`${username}:${password}`)}`)
  }
  const offer = socks ? [] : offerOf(drivers, options.protocols, kind === "https", `${name}.protocols`)
  const label = `the proxy ${kind}://${hostAndPort(host, port)}${place}`
  return { kind, host, port, label, credentials, fields, tls: options.tls, offer, forward: options.forward }
}

export const readHops = (value: unknown, name: string, drivers: Drivers): ReadonlyArray<Hop> => {
  if (!Array.isArray(value)) return [readHop(value, name, "", drivers)]
  return value.map((each, at) => {
    const hop = readHop(each, `${name}[${at}]`, value.length > 1 ? ` (hop ${at + 1} of ${value.length})` : "", drivers)
    if (hop.forward && at < value.length - 1) Read.invalid(`${name}[${at}].forward`, "on the last hop")
    return hop
  })
}

export const hopFailure = (
  origin: string,
  hop: Hop,
  what: string,
  details?: Partial<Pick<ConnectionError, "reason" | "status" | "code" | "cause" | "unprocessed">>
): ConnectionError =>
  new ConnectionError({ reason: "Proxy", origin, detail: `${hop.label} ${what}`, unprocessed: true, ...details })
