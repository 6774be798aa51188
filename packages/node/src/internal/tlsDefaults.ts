/** Node's own TLS defaults, which a program may change while it runs. */
// Only the default export shows what has been assigned since.
import tls from "node:tls"
import type { Socket } from "@effect-gun/core"

const runtime = tls as { getCACertificates?(): unknown; setDefaultCACertificates?: unknown }

/** Node gives the same list until it is replaced. The first call takes milliseconds, so it is made only if needed. */
const defaultsUnder = ({ ca }: Socket.TlsOptions): ReadonlyArray<unknown> => [
  ca === undefined && runtime.setDefaultCACertificates !== undefined && runtime.getCACertificates?.(),
  tls.DEFAULT_MIN_VERSION,
  tls.DEFAULT_MAX_VERSION,
  tls.DEFAULT_CIPHERS,
  tls.DEFAULT_ECDH_CURVE
]

/** Keeps a value for each options object, for as long as the defaults that it was made under. */
export const perOptions = <A>(make: (options: Socket.TlsOptions) => A): ((options: Socket.TlsOptions) => A) => {
  const kept = new WeakMap<Socket.TlsOptions, { readonly value: A; readonly defaults: ReadonlyArray<unknown> }>()
  return (options) => {
    const key = options.sameAs ?? options
    const defaults = defaultsUnder(options)
    const found = kept.get(key)
    if (found?.defaults.every((each, at) => each === defaults[at])) return found.value
    const value = make(options)
    kept.set(key, { value, defaults })
    return value
  }
}
