/** Moves cookies between a jar and header fields. */
import type { CookieJar } from "../../CookieJar.js"
import { FieldList, type Fields, fieldValue } from "./fields.js"
import { describe, Invalid } from "./invalid.js"
import { type RequestLine, urlOf } from "./wireRequest.js"

const readJar = (jar: CookieJar, url: string): string => {
  try {
    return jar.getCookieStringSync(url)
  } catch (cause) {
    throw new Invalid(`the cookie jar failed (${describe(cause)})`)
  }
}

/** The URL that a jar knows a request by. A `host` header names the site. */
const siteOf = (request: RequestLine, fields: Fields): string =>
  urlOf({ ...request, authority: fieldValue(fields, "host") ?? request.authority })

/** The user's own cookies and then the jar's, or undefined if the jar has none. Throws `Invalid`. */
export const cookieHeader = (jar: CookieJar, request: RequestLine, fields: Fields): string | undefined => {
  const stored = request.method === "CONNECT" ? "" : readJar(jar, siteOf(request, fields))
  return stored === "" ? undefined : [...new FieldList(fields).getAll("cookie"), stored].join("; ")
}

export const storeCookies = (jar: CookieJar, request: RequestLine, fields: Fields): void => {
  if (request.method === "CONNECT" || fieldValue(fields, "set-cookie") === undefined) return
  for (const cookie of new FieldList(fields).getAll("set-cookie")) {
    // A control character would make every later request to this site unsendable (RFC 6265bis §5.6).
    if (/[^\t\x20-\x7e\x80-\xff]/.test(cookie)) continue
    try {
      jar.setCookieSync(cookie, urlOf(request), { ignoreError: true })
    } catch {
      // A cookie that the jar refuses is ignored, as browsers ignore it; the response itself is sound.
    }
  }
}
