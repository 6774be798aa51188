/** Node's errors as ConnectionErrors. */
import { ConnectionError } from "@effect-gun/core"
import { describe } from "@effect-gun/core/protocol"

export type Phase = "dns" | "tcp" | "tls" | "verify"

const CERTIFICATE_ALERT = /ALERT_(CERTIFICATE_|BAD_CERTIFICATE|UNSUPPORTED_CERTIFICATE|UNKNOWN_CA)/

const codeOf = (error: unknown): string => String((error as { code?: unknown } | undefined)?.code ?? "")

/** A short text. OpenSSL's own messages run over several lines and name its source files. */
const detailOf = (error: unknown): string => {
  const { library, reason } = (error ?? {}) as { library?: unknown; reason?: unknown }
  if (library !== undefined && typeof reason === "string") return reason
  return describe(error).split("\n", 1)[0] || codeOf(error)
}

const failure = (label: string, reason: ConnectionError["reason"], what: string, cause: unknown): ConnectionError =>
  new ConnectionError({ reason, message: `${label}: ${what} (${detailOf(cause)})`, unprocessed: true, cause })

/** The server's refusal of our certificate, if that is what `error` is. */
export const certificateRefusal = (label: string, error: unknown): ConnectionError | undefined =>
  CERTIFICATE_ALERT.test(codeOf(error))
    ? failure(label, "Certificate", "the server refused the client certificate", error)
    : undefined

export const invalidTls = (label: string, error: unknown): ConnectionError =>
  failure(label, "InvalidOptions", "the option tls holds a certificate or key that cannot be used", error)

export const connectFailure = (label: string, phase: Phase, error: unknown): ConnectionError => {
  if (phase === "dns") return failure(label, "Dns", "the host name did not resolve", error)
  if (phase === "verify") return failure(label, "Certificate", "the server's certificate was not accepted", error)
  if (phase === "tls")
    return certificateRefusal(label, error) ?? failure(label, "Tls", "the TLS handshake failed", error)
  // With several addresses, Node reports one error for each.
  const errors: ReadonlyArray<unknown> = error instanceof AggregateError ? error.errors : [error]
  return errors.some((each) => codeOf(each) === "ECONNREFUSED" || codeOf(each) === "ENOENT")
    ? failure(label, "Refused", "the connection was refused", error)
    : failure(label, "Unreachable", "the address could not be reached", error)
}
