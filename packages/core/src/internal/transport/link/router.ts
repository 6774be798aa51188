import type * as Effect from "effect/Effect"
import type { Signal } from "../../base/runtime/signal.js"
import type { Route } from "../call/call.js"
import type { Env } from "./env.js"

export interface Destination {
  readonly route: Route
  readonly path: string
  /** From the user and password in a URL. */
  readonly authorization: string | undefined
}

/** Finds the route for a target: a connection has one, and a pool one for each origin. */
export interface Router<Target> {
  readonly env: Env
  /** Throws `Invalid`. A request that `upgrades` gets a route that speaks HTTP/1.1. */
  resolve(target: Target, upgrades?: boolean): Destination
  /** Whether it takes no calls, for good. */
  readonly closed: boolean
  /** Notified when it closes. */
  readonly changed: Signal
  /** A shutdown is under way, and each request that was admitted has dispatched its first call. */
  drain(): void
  /** Fails the calls that are left. */
  close(why?: string): void
  /** Waits until it has closed, and its last bytes have left. */
  ended(): Effect.Effect<void>
}
