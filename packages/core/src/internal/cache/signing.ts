/**
 * An `attemptMiddleware` runs below the cache, and may add a credential that no key has. So each request is compared
 * with what was really sent. A pool takes no entries for an origin until it has sent a request there as it was, and
 * none ever again once it has sent one otherwise.
 */
import * as Effect from "effect/Effect"
import type { Call } from "../call/call.js"
import { fieldValue, withoutFields } from "../message/fields.js"
import { credentialsIn } from "./keys.js"
import type { Query } from "./query.js"
import { RecentSet } from "./recentSet.js"

const MOST_ORIGINS = 1000

const NOT_CACHED =
  "the cache is not used, because an attemptMiddleware changes the credentials or the URL: do that in middleware instead"

const isAsAsked = ({ line, fields }: Query, { request: sent, route }: Call): boolean =>
  sent.method === line.method &&
  sent.scheme === line.scheme &&
  sent.path === line.path &&
  route.origin.authority === line.authority &&
  sent.authority === (fieldValue(fields, "host") ?? line.authority) &&
  credentialsIn(sent.fields) === credentialsIn(withoutFields(fields, (name) => name === "host"))

export class Signing {
  private readonly plain = new RecentSet(MOST_ORIGINS)
  private readonly signed = new RecentSet(MOST_ORIGINS)

  /** Whether a call is the request that the cache saw, as far as its key goes. */
  check(query: Query, call: Call): boolean {
    const isSame = isAsAsked(query, call)
    // Many an app signs only what makes a change.
    if (query.line.method === "POST") return isSame
    if (!isSame && this.signed.size === 0) call.route.env.fibers.fork(Effect.logWarning(`${call.label}: ${NOT_CACHED}`))
    const origins = isSame ? this.plain : this.signed
    origins.add(query.origin)
    return isSame
  }

  isSigned({ origin }: Query): boolean {
    return this.signed.has(origin)
  }

  isPlain(query: Query): boolean {
    return this.plain.has(query.origin) && !this.isSigned(query)
  }
}
