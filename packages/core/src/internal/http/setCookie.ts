/** Hands one `set-cookie` to a jar, in words that tough-cookie reads as RFC 6265 means them. */
import type { CookieJar } from "../../CookieJar.js"
import type { SecureRecord } from "./cookieStore.js"
import { trimBlanks } from "./fields.js"

/** The last date whose year has four digits. */
const LATEST = Date.UTC(9999, 11, 31)

const OPTIONS = { ignoreError: true }

/** Reads `name=value`, as a cookie and its attributes are written. */
export const split = (text: string): readonly [name: string, value: string] => {
  const at = text.indexOf("=")
  return at === -1 ? [trimBlanks(text), ""] : [trimBlanks(text, 0, at), trimBlanks(text, at + 1)]
}

/** tough-cookie matches a Path against the request's path after `decodeURI`. */
const decodedPath = (path: string): string => {
  try {
    return decodeURI(path.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`))
  } catch {
    return path
  }
}

/** It takes a name with no dot for a public suffix and drops the cookie, which RFC 6265 §5.3 keeps for that host alone. */
const isBareHost = (domain: string, url: string): boolean => {
  const name = domain.replace(/^\./, "").toLowerCase()
  return !name.includes(".") && name !== "localhost" && name === new URL(url).hostname
}

const isParsed = (stored: unknown): stored is { key: string; value: string; expires: unknown } =>
  typeof stored === "object" && stored !== null && "key" in stored && "value" in stored

const countIn = (jar: CookieJar, url: string, name: string): number =>
  jar
    .getCookieStringSync(url)
    .split("; ")
    .filter((pair) => split(pair)[0] === name).length

const recordOf = (jar: CookieJar): Partial<SecureRecord> | undefined => (jar as { store?: SecureRecord }).store

const mayShadow = (jar: CookieJar, url: string): boolean =>
  url.startsWith("http:") && recordOf(jar)?.hasHadSecure !== false

/**
 * It lets plain HTTP replace or shadow a Secure cookie, which RFC 6265bis §5.7 forbids. A jar shows that it has one by
 * giving more cookies of that name to HTTPS. Only our own can say which other hosts under a Domain to ask about.
 */
const shadowsSecure = (jar: CookieJar, name: string, url: string, scope: Map<string, string>): boolean => {
  if (!mayShadow(jar, url)) return false
  const { hostname, pathname } = new URL(url)
  const path = scope.get("path")?.startsWith("/") ? scope.get("path") : pathname.slice(0, pathname.lastIndexOf("/") + 1)
  const hasSecure = (host: string): boolean => {
    const secure = countIn(jar, `https://${host}${path}`, name)
    return secure > 0 && secure > countIn(jar, `http://${host}${path}`, name)
  }
  if (hasSecure(hostname)) return true
  const spelled = scope.get("domain")?.replace(/^\./, "")
  if (!spelled) return false
  const domain = new URL(`http://${spelled}`).hostname
  for (const host of recordOf(jar)?.secureBelow?.(domain, name) ?? []) if (hasSecure(host)) return true
  return domain !== hostname && hasSecure(domain)
}

/** What tough-cookie may misread. */
const TRICKY = /max-age|domain|[%\x80-\xff]/i

export const storeCookie = (jar: CookieJar, cookie: string, url: string): void => {
  if (!TRICKY.test(cookie) && !mayShadow(jar, url)) {
    jar.setCookieSync(cookie, url, OPTIONS)
    return
  }
  const [pair, ...attributes] = cookie.split(";")
  const [key, value] = split(pair)
  const kept = [pair]
  const scope = new Map<string, string>()
  let maxAge: number | undefined
  for (const attribute of attributes) {
    const [spelled, value] = split(attribute)
    const name = spelled.toLowerCase()
    // An empty Domain does not undo an earlier one (RFC 6265 §5.2.3).
    if (name !== "domain" || !/^\.?$/.test(value)) scope.set(name, value)
    if (name === "max-age" && /^-?\d+$/.test(value)) maxAge = Number(value)
    else if (name === "path" && /[%\x80-\xff]/.test(value)) kept.push(` Path=${decodedPath(value)}`)
    else if (name !== "domain" || !isBareHost(value, url)) kept.push(attribute)
  }
  if (shadowsSecure(jar, key, url, scope)) return

  // It counts Max-Age from a cookie's last use, so it gets the date instead, on the wall clock that it compares with.
  const expires = maxAge !== undefined && maxAge > 0 ? Math.min(Date.now() + maxAge * 1000, LATEST) : undefined
  if (expires !== undefined) kept.push(` Expires=${new Date(expires + 999).toUTCString()}`)
  else if (maxAge !== undefined) kept.push(" Max-Age=0")

  const stored = jar.setCookieSync(kept.join(";"), url, OPTIONS)
  if (!isParsed(stored)) return
  if (expires !== undefined) stored.expires = new Date(expires)

  // It trims 0xA0 as a space, though many UTF-8 characters end in that byte.
  if (key !== stored.key && key.trim() === stored.key) stored.key = key
  if (value === stored.value || value.trim() !== stored.value) return
  stored.value = value
  // A store that keeps copies learns of the change only so. Under a changed name it would keep the cookie twice.
  if (key === key.trim()) jar.setCookieSync(stored as never, url, OPTIONS)
}
