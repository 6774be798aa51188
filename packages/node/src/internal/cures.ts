/** What a user can do about an error of the system or of OpenSSL. */
import type { Socket } from "@effect-gun/core"
import { describe } from "@effect-gun/core/protocol"

export const codeOf = (error: unknown): string => String((error as { code?: unknown } | undefined)?.code ?? "")

type Cures = ReadonlyArray<readonly [signs: RegExp, cure: string]>

/** OpenSSL names a failure in the code, or else only in the message, as when a write runs into it. */
const cureFrom = (cures: Cures, error: unknown): string | undefined => {
  const signs = `${codeOf(error)} ${describe(error)}`.replaceAll("_", " ").toLowerCase()
  return cures.find(([pattern]) => pattern.test(signs))?.[1]
}

const WEAKER = 'set tls.ciphers to "DEFAULT@SECLEVEL=0"'
const OUT_OF_FILES = [
  /^e[mn]file /,
  "the process has run out of file descriptors: raise its limit (ulimit -n), or lower maxConnections"
] as const
const NO_PERMISSION = [/^err access denied /, "Node's permission model forbids it: run with --allow-net"] as const

const SERVER_CERTIFICATE: Cures = [
  [/^depth zero self signed cert /, "to trust it, give that certificate as tls.ca"],
  [
    /^(self signed cert in chain|unable to get issuer cert locally) /,
    "its root authority is not trusted, as when it is private or a firewall inspects TLS: give that root as tls.ca"
  ],
  [/^unable to get issuer cert /, "only an intermediate authority is trusted: add the root that signed it to tls.ca"],
  [
    /^unable to verify leaf signature /,
    "its issuer is not known: give the root authority as tls.ca, with any intermediate that the server does not send"
  ],
  [/^cert signature failure /, "an authority of that name has another key: give the current one as tls.ca"],
  [/^err tls cert altname invalid /, "use a name that the certificate lists, in the URL or as tls.servername"],
  [
    /^cert (has expired|not yet valid) /,
    "check this machine's clock, and the dates of the server's certificates and of those in tls.ca"
  ],
  [/^unable to get crl /, "tls.crl needs a list from every authority in the server's chain"],
  [/^crl (has expired|not yet valid) /, "give a current list as tls.crl, and check this machine's clock"],
  [/too weak/, `the server needs a stronger certificate. To accept this one, ${WEAKER}`]
]

const HANDSHAKE: Cures = [
  [
    /wrong version number|packet length too long/,
    "this port does not seem to speak TLS: use http:// or ws://, or the port that does"
  ],
  [
    /unsupported protocol|alert protocol version|no protocols available/,
    `no TLS version suits both sides: widen tls.minVersion and tls.maxVersion, and below "TLSv1.2" also ${WEAKER}`
  ],
  [/dh key too small|legacy sigalg|wrong signature type/, `the server's TLS is too weak. To accept it, ${WEAKER}`],
  [/no ciphers available/, "tls.ciphers names no cipher for the versions from tls.minVersion to tls.maxVersion"],
  [/unsafe legacy renegotiation/, "the server's TLS is older than RFC 5746, and must be updated"],
  [/no application protocol/, "the server speaks none of the protocols on offer: add its own to the option protocols"],
  [/unrecognized name/, "the server does not know this name: use one that it does, in the URL or as tls.servername"],
  [
    /alert (handshake failure|insufficient security)/,
    "the server may want a client certificate (tls.cert and tls.key), other tls.ciphers, or another tls.servername"
  ],
  [/^econnreset /, "the server or a firewall hung up: check that this port speaks TLS, and for this name"]
]

const CLIENT_CERTIFICATE: Cures = [
  [/unknown ca/, "it does not know the issuer: put any intermediate authorities in tls.cert, after the certificate"],
  [/certificate (expired|revoked)/, "it needs to be issued again"]
]

const KEYS: Cures = [
  [/key values mismatch|different key types/, "tls.key is not the key of the first certificate in tls.cert"],
  [/bad decrypt|bad password read|interrupted or cancelled/, "tls.key is encrypted: give the right tls.passphrase"],
  [/key too small|md too weak/, `the certificate is too weak. To use it anyway, ${WEAKER}`],
  [
    /unsupported pkcs12|^(?=.*envelope routines).*unsupported|^ unsupported$/,
    "it may use an old cipher: export it again with OpenSSL 3, or run Node with --openssl-legacy-provider"
  ],
  // One wrong passphrase in 256 decrypts to valid padding, and OpenSSL then finds no key in the result.
  [/decoder routines.*unsupported/, "if tls.key is encrypted, give the right tls.passphrase"]
]

const LOOKUP: Cures = [
  OUT_OF_FILES,
  NO_PERMISSION,
  [/^enotfound /, "check its spelling, or set the option proxy if only a proxy can resolve it"],
  [/^eai again /, "no name server answered: try again, or set the option proxy if the network needs one"]
]

const TCP: Cures = [
  OUT_OF_FILES,
  NO_PERMISSION,
  [/^\w+ bind /, "tcp.localAddress must be an address of this machine"],
  [/^econnrefused /, "check that the server is running, and listens on this address and port"],
  [/^eaddrnotavail /, "this machine has no address of that family, or no free port: reuse connections with one pool"],
  [/^(enetunreach|ehostunreach|etimedout) /, "check the address, or set the option proxy if the network needs one"]
]

const UNIX: Cures = [
  OUT_OF_FILES,
  NO_PERMISSION,
  [/^enoent /, "there is no socket at this path: check it, and that the server is running"],
  [
    /^(econnrefused|enotsock) /,
    "the file is not a socket that a server listens on: check the path, or start the server"
  ],
  [/^(eacces|eperm) /, "this user needs permission to write to the socket, as by joining its group"],
  [/^(einval|enametoolong) /, "a socket's path can have only about 100 bytes: use a shorter or a relative one"],
  [/^eagain /, "the server has too many connections waiting: lower maxConnections"]
]

export const forServerCertificate = (error: unknown): string | undefined => cureFrom(SERVER_CERTIFICATE, error)

export const forHandshake = (error: unknown): string | undefined => cureFrom(HANDSHAKE, error)

export const forKeys = (error: unknown): string | undefined => cureFrom(KEYS, error)

export const forLookup = (error: unknown): string | undefined => cureFrom(LOOKUP, error)

export const forDial = (error: unknown, unix: boolean): string | undefined => cureFrom(unix ? UNIX : TCP, error)

export const forClientCertificate = (error: unknown, { cert, key, pfx }: Socket.TlsOptions): string | undefined =>
  (pfx ?? (cert && key))
    ? cureFrom(CLIENT_CERTIFICATE, error)
    : "none was sent: give both tls.cert and tls.key, or tls.pfx"
