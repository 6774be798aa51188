/** Moves cookies between a jar and header fields. */
import type { CookieJar } from "../../CookieJar.js"
import { FieldList, type Fields, fieldValue, joinFields, toFields, withoutFields } from "./fields.js"
import { describe, Invalid } from "./invalid.js"
import { urlOf, type WireRequest } from "./wireRequest.js"

const readJar = (jar: CookieJar, url: string): string => {
  try {
    return jar.getCookieStringSync(url)
  } catch (cause) {
    throw new Invalid(`the cookie jar failed (${describe(cause)})`)
  }
}

/** Adds the jar's cookies after the user's own. Throws `Invalid`. */
export const withCookies = (jar: CookieJar, request: WireRequest): WireRequest => {
  const stored = request.method === "CONNECT" ? "" : readJar(jar, urlOf(request))
  if (stored === "") return request
  const own = new FieldList(request.fields).getAll("cookie")
  const cookie = toFields({ cookie: [...own, stored].join("; ") })
  return {
    ...request,
    fields: joinFields(
      withoutFields(request.fields, (name) => name === "cookie"),
      cookie
    )
  }
}

export const storeCookies = (jar: CookieJar, request: WireRequest, fields: Fields): void => {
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
