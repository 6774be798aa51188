/** The limits of our own jar (RFC 6265bis §5.6 and §5.7). Without them, a site's cookies grow until it refuses them. */
import type { Callback, Cookie, MemoryCookieStore } from "tough-cookie"

/** The most bytes in a name and its value, and the most cookies of one domain. Both are what browsers allow. */
const LARGEST = 4096
const MOST_PER_DOMAIN = 180

/** In new cookies. */
const LEAST_BETWEEN_SWEEPS = 1000

/** What narrows the search for a Secure cookie that plain HTTP must leave alone. */
export interface SecureRecord {
  readonly hasHadSecure: boolean
  /** The subdomains that have had a Secure cookie of this name. */
  secureBelow(domain: string, name: string): Iterable<string>
}

type Domains = MemoryCookieStore["idx"]

const cookiesIn = (byPath: Domains[string]): Array<Cookie> =>
  Object.values(byPath).flatMap((byName) => Object.values(byName))

/** Expired cookies go first, and last those that are marked as a login's usually are. */
const worthOf = (cookie: Cookie): number => (cookie.TTL() <= 0 ? 0 : cookie.secure || cookie.httpOnly ? 2 : 1)

const usedAt = ({ lastAccessed }: Cookie): number => (lastAccessed instanceof Date ? lastAccessed.getTime() : 0)

const lesser = (a: Cookie, b: Cookie): Cookie =>
  (worthOf(a) - worthOf(b) || usedAt(a) - usedAt(b) || a.creationIndex - b.creationIndex) <= 0 ? a : b

/** Removes the least useful cookie of a domain that has too many, and the empty paths, which each look-up would scan. */
const trim = (byPath: Domains[string]): void => {
  const all = cookiesIn(byPath)
  if (all.length > MOST_PER_DOMAIN) {
    const { path, key } = all.reduce(lesser)
    delete byPath[path as string][key]
  }
  for (const path in byPath) if (Object.keys(byPath[path]).length === 0) delete byPath[path]
}

/** Forgets the domains whose cookies have all expired, which tough-cookie never does. Gives the cookies of the rest. */
const sweep = (idx: Domains): Array<Cookie> => {
  for (const [domain, byPath] of Object.entries(idx)) {
    if (cookiesIn(byPath).every((cookie) => worthOf(cookie) === 0)) delete idx[domain]
  }
  return Object.values(idx).flatMap(cookiesIn)
}

/** It is given the class, since tough-cookie is loaded only when a jar is made. */
export const boundedStore = (Base: typeof MemoryCookieStore): MemoryCookieStore & SecureRecord => {
  let untilSweep = LEAST_BETWEEN_SWEEPS
  const subdomains = new Map<string, Set<string>>()
  const keyOf = (domain: string, name: string): string => `${name.trim()}=${domain}`
  const note = ({ domain, key, secure }: Cookie): void => {
    if (!secure || domain === null) return
    for (let dot = domain.indexOf("."); dot !== -1; dot = domain.indexOf(".", dot + 1)) {
      const parent = keyOf(domain.slice(dot + 1), key)
      subdomains.set(parent, (subdomains.get(parent) ?? new Set<string>()).add(domain))
    }
  }
  return new (class extends Base {
    hasHadSecure = false

    secureBelow(domain: string, name: string): Iterable<string> {
      return subdomains.get(keyOf(domain, name)) ?? []
    }

    override putCookie(cookie: Cookie, callback?: Callback<undefined>): Promise<void> {
      const { domain, path, key, value } = cookie
      if (domain !== null && key.length + value.length <= LARGEST) {
        const isNew = this.idx[domain]?.[path as string]?.[key] === undefined
        if (isNew && --untilSweep === 0) {
          const left = sweep(this.idx)
          untilSweep = left.length + LEAST_BETWEEN_SWEEPS
          subdomains.clear()
          left.forEach(note)
        }
        this.hasHadSecure ||= cookie.secure
        note(cookie)
        void super.putCookie(cookie)
        if (isNew) trim(this.idx[domain] ?? {})
      }
      callback?.(null, undefined)
      return Promise.resolve()
    }
  })()
}
