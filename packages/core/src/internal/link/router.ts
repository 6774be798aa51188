import type * as Effect from "effect/Effect"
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
  /** Throws `Invalid`. */
  resolve(target: Target): Destination
  /** Ends when it has closed. A request that pauses between retries is in no queue, so nothing else would tell it. */
  readonly awaitClosed?: Effect.Effect<void>
  /** Runs a request of several steps, which a shutdown lets finish. They must use the router that `steps` is given. */
  admit?<A, E, R>(steps: (router: Router<Target>) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R>
}
