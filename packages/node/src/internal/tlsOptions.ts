import * as net from "node:net"
import * as tls from "node:tls"
import type { Socket } from "@effect-gun/core"
import * as Redacted from "effect/Redacted"

// A context parses its certificates, which takes milliseconds, so the sockets of a connection or pool share one.
const contexts = new WeakMap<Socket.TlsOptions, tls.SecureContext>()
let plainContext: tls.SecureContext | undefined

const pem = (value: string | Uint8Array): string | Buffer => (typeof value === "string" ? value : Buffer.from(value))

const reveal = <A>(value: A | Redacted.Redacted<A>): A =>
  Redacted.isRedacted(value) ? (Redacted.value(value) as A) : (value as A)

const contextFor = (options: Socket.TlsOptions): tls.SecureContext => {
  const { ca, cert, key, passphrase } = options
  if ((ca ?? cert ?? key) === undefined) {
    plainContext ??= tls.createSecureContext()
    return plainContext
  }
  let context = contexts.get(options)
  if (context === undefined) {
    context = tls.createSecureContext({
      ca: ca === undefined ? undefined : [ca].flat().map(pem),
      cert: cert === undefined ? undefined : pem(cert),
      key: key === undefined ? undefined : pem(reveal(key)),
      passphrase: reveal(passphrase)
    })
    contexts.set(options, context)
  }
  return context
}

/** Says which of these options is not PEM, if one is not. It never quotes the value, which may be a key. */
export const misreadPem = (
  options: Socket.TlsOptions,
  names: ReadonlyArray<"ca" | "cert" | "key">
): string | undefined => {
  for (const name of names) {
    const values = [reveal<Socket.TlsOptions["ca"]>(options[name]) ?? []].flat()
    const text = values.map((value) => pem(value).toString()).find((each) => !each.includes("-----BEGIN "))
    if (!text) continue
    return /^[^\p{Cc}]{1,1024}$/u.test(text.trim())
      ? `tls.${name} looks like a file path, but must be PEM text: read the file and pass its contents`
      : `tls.${name} is not PEM text`
  }
  return undefined
}

/** Node's options for a handshake. It throws when a certificate or key cannot be read. */
export const toNodeTls = ({ host, alpn, options }: Socket.Handshake): tls.ConnectionOptions => {
  const name = (options.servername || host).replace(/\.$/, "")
  return {
    secureContext: contextFor(options),
    ALPNProtocols: [...alpn],
    rejectUnauthorized: options.rejectUnauthorized !== false,
    // SNI never holds an IP literal (RFC 6066 §3), but the certificate must still name it.
    servername: net.isIP(name) === 0 ? name : undefined,
    checkServerIdentity: (_, certificate) => tls.checkServerIdentity(name, certificate)
  }
}
