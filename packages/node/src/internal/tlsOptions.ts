import * as tls from "node:tls"
import type { Socket } from "@effect-gun/core"
import * as Redacted from "effect/Redacted"
import { perOptions } from "./tlsDefaults.js"

const pem = (value: string | Uint8Array): string | Buffer => (typeof value === "string" ? value : Buffer.from(value))

const reveal = <A>(value: A | Redacted.Redacted<A>): A =>
  Redacted.isRedacted(value) ? (Redacted.value(value) as A) : (value as A)

/** Node reads only the first list in a text, and would pass over the rest without a word. */
const splitLists = (value: string | Uint8Array): Array<string> =>
  pem(value)
    .toString()
    .match(/-----BEGIN X509 CRL-----[^-]*(-----END X509 CRL-----)?/g) ?? [""]

const makeContext = (options: Socket.TlsOptions): tls.SecureContext => {
  const { ca, cert, key, pfx, passphrase, crl, ciphers, minVersion, maxVersion } = options
  return tls.createSecureContext({
    ca: ca === undefined ? undefined : [ca].flat().map(pem),
    cert: cert === undefined ? undefined : pem(cert),
    key: key === undefined ? undefined : pem(reveal(key)),
    pfx: pfx === undefined ? undefined : Buffer.from(reveal(pfx)),
    passphrase: reveal(passphrase),
    crl: crl === undefined ? undefined : [crl].flat().flatMap(splitLists),
    ciphers,
    minVersion,
    maxVersion
  })
}

// A context parses its certificates, which takes milliseconds, so the sockets of a connection or pool share one.
const sharedContext = perOptions(makeContext)
const PLAIN: Socket.TlsOptions = {}

/** Throws when a certificate, key or list cannot be read. */
export const contextFor = (options: Socket.TlsOptions): tls.SecureContext => {
  const { ca, cert, key, pfx, crl, ciphers, minVersion, maxVersion } = options
  const plain = (ca ?? cert ?? key ?? pfx ?? crl ?? ciphers ?? minVersion ?? maxVersion) === undefined
  return sharedContext(plain ? PLAIN : options)
}

/** The option that Node cannot use even by itself. Node's own errors do not name it. */
export const unusableOption = (options: Socket.TlsOptions): "ciphers" | "crl" | "pfx" | undefined =>
  (["ciphers", "crl", "pfx"] as const).find((name) => {
    try {
      if (options[name] !== undefined) makeContext({ [name]: options[name], passphrase: options.passphrase })
      return false
    } catch {
      return true
    }
  })

/** Says which of these options is not PEM, if one is not. It never quotes the value, which may be a key. */
export const misreadPem = (
  options: Socket.TlsOptions,
  names: ReadonlyArray<"ca" | "cert" | "key" | "crl">
): string | undefined => {
  for (const name of names) {
    const values = [reveal<Socket.TlsOptions["ca"]>(options[name]) ?? []].flat()
    const texts = values.map((value) => pem(value).toString())
    if (texts.some((each) => /-----BEGIN [^-]+-----(\\[rn]| +\S)/.test(each))) {
      return `tls.${name} has lost its line breaks, as in an environment variable: put a real one in place of each`
    }
    const text = texts.find((each) => !each.includes("-----BEGIN "))
    if (!text) continue
    return /^[^\p{Cc}]{1,1024}$/u.test(text.trim())
      ? `tls.${name} looks like a file path, but must be PEM text: read the file and pass its contents`
      : `tls.${name} is not PEM text: convert DER with openssl, and give a PKCS#12 file as tls.pfx`
  }
  return undefined
}
