/**
 * OpenSSL 3.0 parses the server's certificate each time that it is given a session, which is an eighth of the work of a
 * resumed connection. TLS 1.3 resumes without it, and we keep what it showed in a `Proof`. So it is left out.
 */
import { isNode } from "./runtime.js"

const SEQUENCE = 0x30
/** The field `peer` of OpenSSL's SSL_SESSION_ASN1. */
const CERTIFICATE = 0xa3

// Later versions parse it quickly.
let wanted = isNode && process.versions.openssl?.startsWith("3.0.")

/** Where the contents of the DER value at `at` start and end. A length that no session has gives Infinity. */
const contentsAt = (der: Buffer, at: number): readonly [start: number, end: number] => {
  const first = der[at + 1]
  if (first < 0x80) return [at + 2, at + 2 + first]
  const start = at + 2 + first - 0x80
  const readable = (first === 0x81 || first === 0x82) && start <= der.length
  return [start, readable ? start + der.readUIntBE(at + 2, first - 0x80) : Number.POSITIVE_INFINITY]
}

/** A session in any other form than the one expected is left as it is. */
export const withoutCertificate = (session: Buffer): Buffer => {
  const [start, end] = contentsAt(session, 0)
  if (session[0] !== SEQUENCE || end !== session.length) return session
  let at = start
  while (at < end && session[at] !== CERTIFICATE) at = contentsAt(session, at)[1]
  const after = at < end ? contentsAt(session, at)[1] : Number.POSITIVE_INFINITY
  if (after > end) return session
  const size = at - start + end - after
  const head = size < 0x100 ? [SEQUENCE, 0x81, size] : [SEQUENCE, 0x82, size >> 8, size & 0xff]
  // Memory of its own, so that a kept session does not hold a slab of Node's pool.
  const lean = Buffer.allocUnsafeSlow(head.length + size)
  lean.set(head)
  session.copy(lean, head.length + session.copy(lean, head.length, start, at), after)
  return lean
}

/** Takes a session of TLS 1.3. */
export const leanTicket = (session: Buffer): Buffer => (wanted ? withoutCertificate(session) : session)

/** For a Node that turns out to need the certificate after all. */
export const keepTicketsWhole = (): void => {
  wanted = false
}
