/** Where `fetch` and the `HttpClient` do as Node's `fetch` does, unless the pool's options say otherwise. */
import type { OpenPool } from "../client/pool.js"
import type { Pairs } from "../message/headerPairs.js"
import type { FullOptions } from "../request/policy.js"

/** What Node's `fetch` waits for a head, and for each piece of a body. */
export const DEFAULT_TIMEOUT = 300_000

/** `fetch` sends both of these, and some servers refuse a request without them. */
export const USUAL_HEADERS: Pairs = [
  ["accept", "*/*"],
  ["user-agent", "effect-gun"]
]

/** The options of each request. A status is never their failure, and callers often look at nothing else. */
export const defaultsOf = ({ client, given }: OpenPool): FullOptions<unknown, never> => ({
  failOnStatus: false,
  usualHeaders: USUAL_HEADERS,
  mayGoUnread: given.maxConnections === undefined,
  timeout: given.timeout === undefined ? DEFAULT_TIMEOUT : undefined,
  streamTimeout: given.streamTimeout === undefined ? DEFAULT_TIMEOUT : undefined,
  decompress: given.decompress === undefined ? client.router.env.zlib !== undefined : undefined
})
