import type * as Effect from "effect/Effect"

/**
 * Where a cache keeps its entries, in place of memory. A key is 64 hex digits, and a value carries a version number. A
 * store that fails, passes `storeTimeout` or gives other bytes than it was given is a miss, and fails no request.
 */
export interface Store {
  /** The value that was last set for a key, or undefined. A store may drop any value at any time. */
  get(key: string): Effect.Effect<Uint8Array | undefined, unknown>
  /**
   * Keeps a value, in place of any other for that key. `ttl` is how long it is worth keeping, in whole milliseconds, and
   * is at least 1000.
   */
  set(key: string, value: Uint8Array, options: { readonly ttl: number }): Effect.Effect<unknown, unknown>
  /** Drops the value of a key. */
  remove(key: string): Effect.Effect<unknown, unknown>
}
