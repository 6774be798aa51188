/** An HTTP cache for the `cache` option of a pool. */
import * as Effect from "effect/Effect"
import type { DurationInput } from "#effect"
import type { ConnectionError } from "./Errors.js"
import type { CACHE } from "./internal/client/steps/step.js"
import type { Store } from "./internal/features/cache/store.js"

/** A cache, which any number of pools can share. */
export interface HttpCache {
  readonly [CACHE]: unknown
}

export type { Store }

/** Options of `make`. */
export interface Options {
  /** The most bytes of entries in memory. The least recently used go first. Default: 64 MiB. */
  readonly maxSize?: number | undefined
  /** The largest body that is stored, in bytes as the server sent them. Default: 8 MiB. */
  readonly maxEntrySize?: number | undefined
  /** Follows the rules for a proxy's cache: `s-maxage` counts, and `private` is not stored. Default: false. */
  readonly shared?: boolean | undefined
  /**
   * Request headers that do not name the user, such as a counter or a timestamp, so that requests which differ only in
   * them share an entry. Default: none, beside `accept`, `user-agent`, trace context and the like.
   */
  readonly ignoreHeaders?: ReadonlyArray<string> | undefined
  /** Keeps the entries outside this process. Default: memory. */
  readonly store?: Store | undefined
  /** How long a request waits for the `store` before it goes to the server. Default: 1 second. */
  readonly storeTimeout?: DurationInput | undefined
  /**
   * A name that stands in the key for the functions and Effects among a pool's options, such as `allowAddress` or `tls`,
   * so that its entries are found after a restart. Pools whose functions lead to other servers, or give other
   * certificates, need other names. Default: none, and a function is equal only to itself.
   */
  readonly namespace?: string | undefined
}

/**
 * Makes an empty cache. Only invalid options fail it. The cache's code is loaded only when this runs.
 *
 * ```ts
 * const api = yield* Pool.make({ cache: yield* HttpCache.make() })
 * ```
 */
export const make = (options?: Options): Effect.Effect<HttpCache, ConnectionError> =>
  Effect.flatMap(
    Effect.promise(() => import("./internal/features/cache/step.js")),
    ({ makeCache }) => makeCache(options)
  )
