/** A throwaway certificate authority, made once for each test process. */
import { generate } from "selfsigned"

const base = { keyType: "ec", curve: "P-256", algorithm: "sha256", notBeforeDate: new Date(Date.now() - 3_600_000) }

const authority = await generate([{ name: "commonName", value: "effect-gun test authority" }], {
  ...base,
  extensions: [
    { name: "basicConstraints", cA: true, critical: true },
    { name: "keyUsage", keyCertSign: true, critical: true }
  ]
})

export const ca = authority.cert

/** A `{ key, cert }` pair for these DNS names and IP addresses, fit for a server or a client. */
export const issue = async (...names: Array<string>) => {
  const issued = await generate([{ name: "commonName", value: names[0] }], {
    ...base,
    ca: { key: authority.private, cert: authority.cert },
    extensions: [
      { name: "basicConstraints", cA: false },
      { name: "extKeyUsage", serverAuth: true, clientAuth: true },
      {
        name: "subjectAltName",
        altNames: names.map((name) => (/^[\d.]+$/.test(name) ? { type: 7, ip: name } : { type: 2, value: name }))
      }
    ]
  })
  return { key: issued.private, cert: issued.cert }
}

/** For a server on loopback. */
export const loopback = await issue("localhost", "127.0.0.1")

/** The options that trust our authority, for a URL that may or may not use TLS. */
export const trusting = (url) => (/^(http|ws)s:/.test(url) ? { tls: { ca } } : {})
