/**
 * The one signature of every policy, ours and the user's: from a request and the rest of the chain to a response.
 *
 * A step is called inside the caller's fiber, and the Effect that it gives is run once. To send again, call `next` again.
 * A step that drops a response cancels it.
 */

import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Env } from "../../transport/link/env.js"
import type { PoolSettings } from "../../transport/pool/settings.js"
import type { Request } from "../request/request.js"
import type { HttpResponse } from "../response/response.js"

/** It can also fail as a user's middleware or body does. */
export type Sent<A = HttpResponse> = Effect.Effect<A, unknown>

export type Next<A = HttpResponse> = (request: Request) => Sent<A>

export type Step = (request: Request, next: Next) => Sent

/** Under this key a cache holds its step, so that a pool imports none of its code. */
export const CACHE: unique symbol = Symbol("HttpCache")

/** One pool's use of a cache. */
export interface CacheUse {
  readonly step: Step
  /** Lets the cache see a request that does not go down the chain. */
  readonly watch: (request: Request) => Request
}

export interface StepSource {
  /** Makes the step for one pool, in that pool's Scope. It is given the steps of `attemptMiddleware`. */
  [CACHE](
    settings: PoolSettings & { readonly timeout: number },
    env: Env,
    attemptMiddleware: Step | undefined
  ): Effect.Effect<CacheUse, never, Scope.Scope>
}

/** Joins the steps that are there, outermost first. */
export const compose = (steps: ReadonlyArray<Step | false | undefined>, last: Next): Next =>
  steps.reduceRight<Next>((next, step) => (step ? (request) => step(request, next) : next), last)
