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
  /** A request that waits between its steps is in no queue, so nothing else would tell it of the end. */
  readonly closed: boolean
  /** Notified when it closes. */
  readonly changed: Signal
  /**
   * Takes in a request of several steps, which a shutdown lets finish, and gives the router that its steps must use.
   * Undefined once a shutdown has begun.
   */
  admit?(): Router<Target> | undefined
  /** A request that was admitted has begun (1) or ended (-1) a wait in which it has no call. */
  countBusy?(change: number): void
}
