/** The limits of our own jar (RFC 6265bis §5.6 and §5.7). Without them, a site's cookies grow until it refuses them. */
import type { Callback, Cookie, MemoryCookieStore } from "tough-cookie"

/** The most bytes in a name and its value, and the most cookies of one domain. Both are what browsers allow. */
const LARGEST = 4096
const MOST_PER_DOMAIN = 180

/** In new domains. */
const LEAST_BETWEEN_SWEEPS = 1000

/** Spares a jar that has only served plain HTTP the search for a Secure cookie. */
export interface SecureRecord {
  readonly hasHadSecure: boolean
}

/** Expired cookies go first, and last those that are marked as a login's usually are. */
const worthOf = (cookie: Cookie): number => (cookie.TTL() <= 0 ? 0 : cookie.secure || cookie.httpOnly ? 2 : 1)

const usedAt = ({ lastAccessed }: Cookie): number => (lastAccessed instanceof Date ? lastAccessed.getTime() : 0)

const lesser = (a: Cookie, b: Cookie): Cookie =>
  (worthOf(a) - worthOf(b) || usedAt(a) - usedAt(b) || a.creationIndex - b.creationIndex) <= 0 ? a : b

/** Removes the least useful cookie of a domain that has too many, and the empty paths, which each look-up would scan. */
const trim = (byPath: MemoryCookieStore["idx"][string]): void => {
  const all = Object.values(byPath).flatMap((byName) => Object.values(byName))
  if (all.length > MOST_PER_DOMAIN) {
    const { path, key } = all.reduce(lesser)
    delete byPath[path as string][key]
  }
  for (const path in byPath) if (Object.keys(byPath[path]).length === 0) delete byPath[path]
}

/** Forgets the domains whose cookies have all expired, which tough-cookie never does. Gives how many are left. */
const sweep = (idx: MemoryCookieStore["idx"]): number => {
  for (const [domain, byPath] of Object.entries(idx)) {
    const cookies = Object.values(byPath).flatMap((byName) => Object.values(byName))
    if (cookies.every((cookie) => worthOf(cookie) === 0)) delete idx[domain]
  }
  return Object.keys(idx).length
}

/** It is given the class, since tough-cookie is loaded only when a jar is made. */
export const boundedStore = (Base: typeof MemoryCookieStore): MemoryCookieStore & SecureRecord => {
  let untilSweep = LEAST_BETWEEN_SWEEPS
  return new (class extends Base {
    hasHadSecure = false

    override putCookie(cookie: Cookie, callback?: Callback<undefined>): Promise<void> {
      const { domain, path, key, value } = cookie
      if (domain !== null && key.length + value.length <= LARGEST) {
        if (this.idx[domain] === undefined && --untilSweep === 0) untilSweep = sweep(this.idx) + LEAST_BETWEEN_SWEEPS
        const isNew = this.idx[domain]?.[path as string]?.[key] === undefined
        this.hasHadSecure ||= cookie.secure
        void super.putCookie(cookie)
        if (isNew) trim(this.idx[domain] ?? {})
      }
      callback?.(null, undefined)
      return Promise.resolve()
    }
  })()
}
