/** Node's errors as ConnectionErrors. */

import * as net from "node:net"
import { ConnectionError, type Socket } from "@effect-gun/core"
import { amended, describe, errorsIn } from "@effect-gun/core/protocol"
import * as Cures from "./cures.js"
import { codeOf } from "./cures.js"
import { misreadPem, unusableOption } from "./tlsOptions.js"

const CERTIFICATE_ALERT = /alert[_ ](certificate[_ ]|(bad|unsupported)[_ ]certificate|unknown[_ ]ca)/i
/** Once our side of a TLS 1.3 handshake is done, our certificate is all that these can be about. */
const LATE_ALERT = /alert[_ ](access[_ ]denied|decrypt[_ ]error|handshake[_ ]failure)/i

const REFUSED = new Set(["ECONNREFUSED", "ENOENT"])
/** This machine cannot use the address at all, which says nothing of the server. */
const NO_ROUTE = new Set(["ENETUNREACH", "EADDRNOTAVAIL", "EAFNOSUPPORT"])
const OUT_OF_FILES = new Set(["EMFILE", "ENFILE"])

/** A short text. OpenSSL's own messages run over several lines and name its source files. */
const detailOf = (error: unknown): string => {
  if (errorsIn(error).length > 0) return errorsIn(error).map(detailOf).join("; ")
  const { library, reason } = (error ?? {}) as { library?: unknown; reason?: unknown }
  if (library !== undefined && typeof reason === "string") return reason
  return describe(error).split("\n", 1)[0] || codeOf(error)
}

// An alert that a write runs into has the code EPROTO, and is named only in the message.
const isAlert = (alerts: RegExp, error: unknown): boolean =>
  alerts.test(codeOf(error) === "EPROTO" ? describe(error) : codeOf(error))

const failure = (
  label: string,
  reason: ConnectionError["reason"],
  what: string,
  cause: unknown,
  hint?: string
): ConnectionError => {
  const detail = `${what} (${detailOf(cause)})${hint === undefined ? "" : `; ${hint}`}`
  return new ConnectionError({ reason, origin: label, detail, unprocessed: true, cause })
}

const refusedCertificate = (label: string, options: Socket.TlsOptions, error: unknown): ConnectionError =>
  failure(
    label,
    "Certificate",
    "the server refused the client certificate",
    error,
    misreadPem(options, ["cert", "key"]) ?? Cures.forClientCertificate(error, options)
  )

/** The server's refusal of our certificate, if that is what this error between the handshake and any data is. */
export const lateRefusal = (label: string, options: Socket.TlsOptions, error: unknown): ConnectionError | undefined =>
  isAlert(CERTIFICATE_ALERT, error) || isAlert(LATE_ALERT, error)
    ? refusedCertificate(label, options, error)
    : undefined

/** Some servers refuse a certificate by hanging up. So does one that ran the request and died, so this is only a hint. */
export const silentRefusal = (cause: unknown): Error => {
  const how = cause === undefined ? "" : `${detailOf(cause)}: `
  const message = `${how}the server asked for a client certificate and then hung up, so it may have refused ours`
  return Object.assign(new Error(message, { cause }), { code: codeOf(cause) || undefined })
}

const UNUSABLE = {
  ciphers: "the option tls.ciphers names no cipher that this Node has",
  crl: "the option tls.crl holds something that is not a revocation list",
  pfx: "the option tls.pfx cannot be read, or tls.passphrase does not open it"
}

export const invalidTls = (label: string, options: Socket.TlsOptions, error: unknown): ConnectionError => {
  const name = unusableOption(options)
  const what = name === undefined ? "the option tls holds a certificate or key that cannot be used" : UNUSABLE[name]
  const hint = misreadPem(options, ["cert", "key", "crl"]) ?? Cures.forKeys(error)
  return amended(failure(label, "InvalidOptions", what, error, hint), { option: "tls" })
}

// Node passes over a `ca` that is not PEM. That does no harm until a certificate needs it, so only then is it named.
export const untrusted = (label: string, options: Socket.TlsOptions, error: unknown): ConnectionError => {
  const cure = misreadPem(options, ["ca"]) ?? Cures.forServerCertificate(error)
  return failure(label, "Certificate", "the server's certificate was not accepted", error, cure)
}

/** Deno gives OpenSSL's code for a chain that does not verify, and leaves the socket's `authorizationError` unset. */
export const isChainFailure = (error: unknown): boolean =>
  /^(?!ERR_).*(CERT|CRL)|^(UNABLE_TO_VERIFY_LEAF_SIGNATURE|INVALID_(CA|PURPOSE))$/.test(codeOf(error))

export const handshakeFailure = (label: string, options: Socket.TlsOptions, error: unknown): ConnectionError =>
  isAlert(CERTIFICATE_ALERT, error)
    ? refusedCertificate(label, options, error)
    : failure(label, "Tls", "the TLS handshake failed", error, Cures.forHandshake(error))

export const dnsFailure = (label: string, error: unknown): ConnectionError =>
  failure(label, "Dns", "the host name did not resolve", error, Cures.forLookup(error))

export const wrongFamily = (label: string, localAddress: string): ConnectionError => {
  const detail = `the host has no IPv${net.isIP(localAddress)} address, which tcp.localAddress (${localAddress}) needs`
  return new ConnectionError({ reason: "Unreachable", origin: label, detail, unprocessed: true })
}

export const pathTooLong = (path: string, limit: number): ConnectionError => {
  const size = `${Buffer.byteLength(path)} bytes, and this system allows ${limit}`
  const detail = `the socket's path is too long (${size}); use a relative path, or a shorter link to it`
  return new ConnectionError({ reason: "InvalidOptions", origin: path, detail, unprocessed: true })
}

/**
 * Takes one error for each address. One that got as far as TLS says the most. Otherwise it is a refusal only if every
 * address that this machine can use refused.
 */
export const dialFailure = (label: string, errors: ReadonlyArray<unknown>, unix = false): ConnectionError => {
  const furthest = errors.find((error) => error instanceof ConnectionError)
  if (furthest !== undefined) return furthest
  const codes = errors.map(codeOf).filter((code) => !NO_ROUTE.has(code))
  const other = codes.find((code) => OUT_OF_FILES.has(code)) ?? codes.find((code) => !REFUSED.has(code))
  const code = other ?? codes[0] ?? codeOf(errors[0])
  const cause = errors.length === 1 ? errors[0] : Object.assign(new AggregateError(errors), { code })
  const cure = Cures.forDial(
    errors.find((error) => codeOf(error) === code),
    unix
  )
  return REFUSED.has(code)
    ? failure(label, "Refused", "the connection was refused", cause, cure)
    : failure(label, "Unreachable", "the address could not be reached", cause, cure)
}
