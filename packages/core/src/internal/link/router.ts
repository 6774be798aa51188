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
}
