/** PEM as people save and paste it. OpenSSL passes over a block whose lines are not just so, without a word. */
import { X509Certificate } from "node:crypto"

const BLOCK = /-----BEGIN ([^-]+)-----(.*?)-----END \1-----/gs

/** A key that is encrypted in the old way has these before its base64 (RFC 1421 §4.6). */
const HEADER = /(?:Proc-Type|DEK-Info): *\S+/g

const tidyBlock = (block: string, label: string, inside: string): string => {
  if (inside.includes("-----")) return `\n${block}\n`
  const spaced = inside.replace(/\\[rn]/g, " ")
  const headers = spaced.match(HEADER)
  const base64 = spaced
    .replace(HEADER, "")
    .replace(/\s/g, "")
    .replace(/.{1,64}/g, "$&\n")
  return `\n-----BEGIN ${label}-----\n${headers ? `${headers.join("\n")}\n\n` : ""}${base64}-----END ${label}-----\n`
}

/**
 * Lays out each block again, whether it was indented, joined to the next, or put on one line. PEM is ASCII, so dropping
 * the NULs reads UTF-16 too, even if it has already been taken for UTF-8.
 */
export const tidyPem = (value: string | Uint8Array): string =>
  (typeof value === "string" ? value : Buffer.from(value).toString()).replaceAll("\0", "").replace(BLOCK, tidyBlock)

const CERTIFICATE = { label: /CERTIFICATE$/, what: "certificate" }

const WANTED = {
  ca: CERTIFICATE,
  cert: CERTIFICATE,
  key: { label: /PRIVATE KEY$/, what: "private key" },
  crl: { label: /CRL$/, what: "revocation list" }
}

export type PemOption = keyof typeof WANTED

const isDamaged = ([block, label]: RegExpMatchArray): boolean => {
  try {
    if (label === "CERTIFICATE") new X509Certificate(block)
    return false
  } catch {
    return true
  }
}

const whyNotPem = (text: string): string => {
  if (text === "") return "is empty"
  // This is the start of "-----BEGIN" in base64.
  if (text.startsWith("LS0tLS1CRUdJT")) return "is PEM in base64, as in a kubeconfig or a Secret: decode it first"
  if (/^MI[\w+/=\s]{100,}$/.test(text)) return "is not PEM text: it lacks its BEGIN and END lines"
  return /^[^\p{Cc}]{1,1024}$/u.test(text)
    ? "looks like a file path, but must be PEM text: read the file and pass its contents"
    : "is not PEM text: convert DER with openssl, and give a PKCS#12 file as tls.pfx"
}

/** What is wrong with one of an option's texts, if anything. It never quotes the text, which may be a key. */
export const faultInPem = (name: PemOption, value: string | Uint8Array): string | undefined => {
  const text = tidyPem(value)
  const begun = text.split("-----BEGIN ").length - 1
  if (begun === 0) return whyNotPem(text.trim())
  const blocks = [...text.matchAll(BLOCK)]
  if (blocks.length < begun) return "is cut short: a PEM block in it has no END line"
  const { label, what } = WANTED[name]
  if (!blocks.some((block) => label.test(block[1]))) {
    return `holds no ${what}, but a PEM block of the kind ${/^[A-Z\d ]{1,32}$/.exec(blocks[0][1])?.[0] ?? "unknown"}`
  }
  const damaged = blocks.findIndex(isDamaged)
  return damaged === -1 ? undefined : `is damaged: its PEM block ${damaged + 1} cannot be read`
}
