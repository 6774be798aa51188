/** Moves cookies between a jar and header fields. */
import type { CookieJar } from "../../CookieJar.js"
import { decodeLatin1, encodeUtf8 } from "../base/bytes.js"
import { describe, Invalid } from "../base/errors.js"
import { FieldList, type Fields, fieldValue, isSendable } from "./fields.js"
import { split, storeCookie } from "./setCookie.js"
import { type RequestLine, urlOf } from "./wireRequest.js"

const WIDE = /[^\0-\xff]/

/** What a server set is bytes already. A cookie that the user put in the jar may be any text, which goes as UTF-8. */
const asBytes = (cookie: string): string => (WIDE.test(cookie) ? decodeLatin1(encodeUtf8(cookie)) : cookie)

const readJar = (jar: CookieJar, url: string): string => {
  try {
    const cookies = jar.getCookieStringSync(url)
    return WIDE.test(cookies) ? cookies.split("; ").map(asBytes).join("; ") : cookies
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
    if (!isSendable(cookie)) continue
    try {
      storeCookie(jar, cookie, urlOf(request))
    } catch {
      // A cookie that the jar refuses is ignored, as browsers ignore it; the response itself is sound.
    }
  }
}

/** Whether a response sets a cookie that its request did not have. One with no value only takes a cookie away. */
export const setsNewCookie = (request: Fields, response: Fields): boolean => {
  if (fieldValue(response, "set-cookie") === undefined) return false
  const sent = new Set(new FieldList(request).getAll("cookie").flatMap((line) => line.split("; ")))
  const pairs = new FieldList(response).getAll("set-cookie").map((cookie) => split(cookie.split(";", 1)[0]))
  return pairs.some(([name, value]) => value !== "" && !sent.has(`${name}=${value}`))
}
