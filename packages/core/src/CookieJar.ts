/** Cookie storage for the `cookies` option. */
import * as Effect from "effect/Effect"
import { boundedStore } from "./internal/http/cookieStore.js"

/** The part of tough-cookie's `CookieJar` that is used, so one of your own with a synchronous store also fits. */
export interface CookieJar {
  /** The `cookie` header for a URL. */
  getCookieStringSync(url: string): string
  /** Stores one `set-cookie` value that came from a URL. */
  setCookieSync(cookie: string, url: string, options?: { ignoreError?: boolean }): unknown
}

/** An empty jar in memory, with a browser's limits. tough-cookie is loaded only when this runs. */
export const make: Effect.Effect<CookieJar> = Effect.map(
  Effect.promise(() => import("tough-cookie")),
  (library) => new library.CookieJar(boundedStore(library.MemoryCookieStore))
)
