import * as tls from "node:tls"
import type { Socket } from "@effect-gun/core"
import * as Redacted from "effect/Redacted"
import { faultInPem, type PemOption, tidyPem } from "./pem.js"
import { perOptions } from "./tlsDefaults.js"

const reveal = <A>(value: A | Redacted.Redacted<A>): A =>
  Redacted.isRedacted(value) ? (Redacted.value(value) as A) : (value as A)

/** Node reads only the first list in a text, and would pass over the rest without a word. */
const splitLists = (value: string | Uint8Array): Array<string> =>
  tidyPem(value).match(/-----BEGIN X509 CRL-----[^-]*(-----END X509 CRL-----)?/g) ?? [""]

const makeContext = (options: Socket.TlsOptions): tls.SecureContext => {
  const { ca, cert, key, pfx, passphrase, crl, ciphers, minVersion, maxVersion } = options
  return tls.createSecureContext({
    ca: ca === undefined ? undefined : [ca].flat().map(tidyPem),
    cert: cert === undefined ? undefined : tidyPem(cert),
    key: key === undefined ? undefined : tidyPem(reveal(key)),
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

/** Says which of these options is not the PEM that it should be, if one is not. */
export const misreadPem = (options: Socket.TlsOptions, names: ReadonlyArray<PemOption>): string | undefined => {
  for (const name of names) {
    for (const value of [reveal<Socket.TlsOptions["ca"]>(options[name]) ?? []].flat()) {
      const fault = faultInPem(name, value)
      if (fault !== undefined) return `tls.${name} ${fault}`
    }
  }
  return undefined
}
