/** The limits of our own jar (RFC 6265bis §5.6 and §5.7). Without them, a site's cookies grow until it refuses them. */
import type { Callback, Cookie, MemoryCookieStore } from "tough-cookie"

/** The most bytes in a name and its value, and the most cookies of one domain. Both are what browsers allow. */
const LARGEST = 4096
const MOST_PER_DOMAIN = 180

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

/** It is given the class, since tough-cookie is loaded only when a jar is made. */
export const boundedStore = (Base: typeof MemoryCookieStore): MemoryCookieStore =>
  new (class extends Base {
    override putCookie(cookie: Cookie, callback?: Callback<undefined>): Promise<void> {
      const { domain, path, key, value } = cookie
      if (domain !== null && key.length + value.length <= LARGEST) {
        const isNew = this.idx[domain]?.[path as string]?.[key] === undefined
        void super.putCookie(cookie)
        if (isNew) trim(this.idx[domain] ?? {})
      }
      callback?.(null, undefined)
      return Promise.resolve()
    }
  })()
