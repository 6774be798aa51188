/** Reads the `tls` option of a connection, pool or proxy. No message quotes a value, since it may be a key. */
import * as Effect from "effect/Effect"
import type { TlsOptions } from "../../../Socket.js"
import { Invalid } from "../../base/errors.js"
import * as Read from "../../base/options.js"
import { isBytes, isPromise } from "../../base/realms.js"
import { readSecret, revealed } from "./secrets.js"

const VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const

const isPem = (value: unknown): boolean => typeof value === "string" || isBytes(value)

const readPems = Read.matching<string>((value) => [value].flat().every(isPem), "PEM text or a list of it")

const readEach = Read.struct({
  ca: readPems,
  cert: Read.matching<string>(isPem, "PEM text"),
  key: Read.matching<string>((value) => isPem(revealed(value)), "PEM text"),
  pfx: Read.matching<Uint8Array>(
    (value) => isBytes(revealed(value)),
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
  return Array.isArray(value) ? value.map(snapshot) : isBytes(value) ? new Uint8Array(value) : value
}

const isList = (value: unknown): value is ReadonlyArray<unknown> => Array.isArray(value) || isBytes(value)

const same = (kept: unknown, given: unknown): boolean => {
  const value = revealed(given)
  if (!isList(kept) || !isList(value)) return kept === value
  return kept.length === value.length && kept.every((item, at) => same(item, value[at]))
}

const known = new WeakMap<object, { readonly options: TlsOptions; readonly contents: unknown }>()

/**
 * A socket Layer keeps parsed certificates and sessions for each `TlsOptions` object. So the same contents from the same
 * `source` have the same result.
 */
const readFrom = (source: object, value: unknown, name: string): TlsOptions => {
  const options = readEach(value, name)
  checkTogether(options, name)
  const { checkServerIdentity, ...rest } = options
  const before = known.get(source)
  if (before === undefined || !same(before.contents, Object.values(rest))) {
    known.set(source, { options, contents: snapshot(Object.values(rest)) })
    return options
  }
  // An Effect is likely to make its function anew each time.
  const earlier = before.options
  return earlier.checkServerIdentity === checkServerIdentity ? earlier : { ...options, sameAs: earlier }
}

export const readTls: Read.Reader<TlsOptions> = (value, name) => {
  if (Effect.isEffect(value)) return Read.invalid(name, "an object, and not an Effect")
  return value === undefined ? readEach(value, name) : readFrom(value as object, value, name)
}

/** Its services are in the runtime of the connection or pool. */
export type TlsEffect = Effect.Effect<unknown, unknown>

export const readTlsOrEffect: Read.Reader<TlsOptions | TlsEffect> = (value, name) =>
  Effect.isEffect(value) ? (value as TlsEffect) : readTls(value, name)

/** Reads what the Effect has just given. */
export const readLatestTls = (source: TlsEffect, value: unknown): TlsOptions =>
  typeof value !== "object" || value === null || Effect.isEffect(value) || isPromise(value)
    ? Read.invalid("tls", "an object, or an Effect that gives one")
    : readFrom(source, value, "tls")
