/** Reads the `tls` option of a connection, pool or proxy. No message quotes a value, since it may be a key. */
import type { TlsOptions } from "../../Socket.js"
import { Invalid } from "../message/invalid.js"
import * as Read from "../message/optionReaders.js"
import { readSecret, revealed } from "./secrets.js"

const VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const

const isPem = (value: unknown): boolean => typeof value === "string" || value instanceof Uint8Array

const readPems = Read.matching<string>((value) => [value].flat().every(isPem), "PEM text or a list of it")

const readEach = Read.struct({
  ca: readPems,
  cert: Read.matching<string>(isPem, "PEM text"),
  key: Read.matching<string>((value) => isPem(revealed(value)), "PEM text"),
  pfx: Read.matching<Uint8Array>(
    (value) => revealed(value) instanceof Uint8Array,
    "the bytes of a PKCS#12 file: read the file with no encoding, and pass its contents"
  ),
  passphrase: readSecret,
  servername: Read.text,
  rejectUnauthorized: Read.boolean(true),
  minVersion: Read.oneOf(...VERSIONS),
  maxVersion: Read.oneOf(...VERSIONS),
  ciphers: Read.matching<string>(
    (value) => typeof value === "string" && /^[ -~]+$/.test(value),
    "cipher names with colons between them"
  ),
  crl: readPems,
  checkServerIdentity: Read.callback<TlsOptions["checkServerIdentity"]>()
})

const checkTogether = (options: TlsOptions, name: string): void => {
  const { minVersion = "TLSv1.2", maxVersion = "TLSv1.3" } = options
  if (VERSIONS.indexOf(minVersion) > VERSIONS.indexOf(maxVersion)) {
    throw new Invalid(`the option ${name}.maxVersion (${maxVersion}) is below ${name}.minVersion (${minVersion})`)
  }
  if (options.pfx !== undefined && (options.cert ?? options.key) !== undefined) {
    throw new Invalid(
      `the option ${name}.pfx holds a certificate and its key, so leave out ${name}.cert and ${name}.key`
    )
  }
  if (options.crl !== undefined && !options.rejectUnauthorized) {
    throw new Invalid(`the option ${name}.crl would not be checked, because ${name}.rejectUnauthorized is false`)
  }
}

/** A copy that later changes to the user's lists and bytes do not reach. */
const snapshot = (given: unknown): unknown => {
  const value = revealed(given)
  return Array.isArray(value) ? value.map(snapshot) : value instanceof Uint8Array ? new Uint8Array(value) : value
}

const isList = (value: unknown): value is ReadonlyArray<unknown> => Array.isArray(value) || value instanceof Uint8Array

const same = (a: unknown, b: unknown): boolean =>
  a === b || (isList(a) && isList(b) && a.length === b.length && a.every((item, at) => same(item, b[at])))

const known = new WeakMap<object, { readonly options: TlsOptions; readonly contents: unknown }>()

/**
 * A socket Layer keeps parsed certificates and sessions for each `TlsOptions` object. So an object that is given again,
 * with the same contents, has the same result.
 */
export const readTls: Read.Reader<TlsOptions> = (value, name) => {
  const options = readEach(value, name)
  if (value === undefined) return options
  checkTogether(options, name)
  const contents = snapshot(Object.values(options))
  const before = known.get(value as object)
  if (before !== undefined && same(before.contents, contents)) return before.options
  known.set(value as object, { options, contents })
  return options
}
