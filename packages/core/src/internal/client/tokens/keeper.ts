/** Keeps the token of one key on one pool, and gets another when that is refused or about to expire. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { StreamError, TimeoutError } from "../../../Errors.js"
import { Invalid, invalidRequest, isRequestError } from "../../base/errors.js"
import { Signal } from "../../base/runtime/signal.js"
import type { Timers } from "../../base/runtime/timers.js"
import type { Pairs } from "../../http/headerPairs.js"
import { timeoutOf, waitFor } from "../lifetime/waits.js"
import type { Credential, Request } from "../request/request.js"
import type { Grant } from "./grant.js"
import { readGrant } from "./grant.js"
import type { Running } from "./refresh.js"
import { Overdue, Refresh } from "./refresh.js"

export const PHASE = "the token Effect of Middleware.bearer did not end"

/** A token is renewed when a fifth of its life is left, or this much if that is less. */
const RENEW_BEFORE = 60_000

/** A refresh that is this old, and that a request has given up on, may hang. Later requests start another beside it. */
const SUSPECT_AFTER = 5000

/** A user's own error stays as it is. One of ours is about another request, and must not pass for this one's. */
const failureFor = (request: Request, cause: Cause.Cause<unknown>): Effect.Effect<never, unknown> => {
  const facts = { option: "bearer", unprocessed: true }
  const dependency = (error: unknown): unknown =>
    request.explain(new StreamError({ ...facts, reason: "Dependency", detail: "no token could be had", cause: error }))
  const own = (error: unknown): unknown => {
    if (error instanceof Invalid) return request.explain(invalidRequest(undefined, error))
    if (!(error instanceof Overdue)) return isRequestError(error) ? dependency(error) : error
    return request.explain(
      new TimeoutError({ ...facts, reason: "Queue", detail: `${PHASE} within ${error.millis} ms` })
    )
  }
  return Compat.isInterruptedOnly(cause) ? Effect.fail(dependency(cause)) : Effect.failCause(Cause.map(cause, own))
}

class Token implements Credential {
  /** Set once requests that still wait with it are to take another. */
  isReplaced = false
  renewAt: number
  readonly expiresAt: number
  readonly header: Pairs

  constructor(
    private readonly keeper: Keeper,
    { header, life }: Grant
  ) {
    const end = keeper.timers.now() + life
    const margin = Math.min(life / 5, RENEW_BEFORE)
    this.header = header
    this.renewAt = end - margin
    // The token's life began before it arrived, and a request takes time to reach the server.
    this.expiresAt = end - margin / 10
  }

  get isCurrent(): boolean {
    return !this.isReplaced && this.keeper.timers.now() < this.expiresAt
  }

  onUse(request: Request): void {
    if (this.keeper.current === this && this.keeper.timers.now() >= this.renewAt) this.keeper.join(request)
  }

  successor(request: Request): Effect.Effect<Credential, unknown> {
    return this.keeper.get(request)
  }
}

export class Keeper {
  /**
   * Whether the last 401 was cured by a new token. If it was not, the next is probably not the token's fault either, and
   * is no reason to send a whole queue round again.
   */
  curesRefusals = true
  hasHadToken = false
  private token: Token | undefined = undefined
  private refresh: Refresh | undefined = undefined
  private readonly changed = new Signal()
  /** The failures of refreshes, for the requests that have waited for them. */
  private readonly failures = new WeakMap<Refresh, Cause.Cause<unknown>>()

  constructor(
    readonly key: string,
    private readonly effect: Effect.Effect<unknown, unknown>,
    private readonly running: Running,
    readonly timers: Timers
  ) {}

  /** The token, if a request need not wait for one. */
  get current(): Token | undefined {
    return this.token?.isCurrent ? this.token : undefined
  }

  /** Is called in the request's fiber. */
  get(request: Request): Effect.Effect<Credential, unknown> {
    const { current } = this
    if (current !== undefined) return Effect.succeed(current)
    const refresh = this.join(request)
    refresh.onArrival()
    const poll = (): Effect.Effect<Credential, unknown> | undefined => {
      const { current } = this
      const failure = this.failures.get(refresh)
      if (current !== undefined) return Effect.succeed(current)
      if (failure !== undefined) return failureFor(request, failure)
      // Another request has had the token, and has been refused already.
      return refresh.job?.exit && Effect.suspend(() => this.get(request))
    }
    return Compat.onEnd(waitFor(request, PHASE, this.changed, poll, timeoutOf(request, PHASE, "bearer")), () => {
      refresh.wasLeft = true
    })
  }

  /** A 401 for an older token is no news. */
  onRefused(used: Credential): void {
    if (this.token !== used) return
    this.token.isReplaced = this.curesRefusals
    this.token = undefined
  }

  /** The refresh that is under way, or a new one. */
  join(request: Request): Refresh {
    const now = this.timers.now()
    const { refresh: latest } = this
    if (latest !== undefined && !(latest.wasLeft && now - latest.startedAt >= SUSPECT_AFTER)) return latest
    const refresh = new Refresh(this.key, now)
    const before = this.token
    this.refresh = refresh
    refresh.start(request, this.effect, this.running, () => this.onEnd(refresh, before))
    return refresh
  }

  private onEnd(refresh: Refresh, before: Token | undefined): void {
    const exit = refresh.job?.exit
    const now = this.timers.now()
    const { current } = this
    if (this.refresh === refresh) this.refresh = undefined
    try {
      if (exit?._tag === "Failure") this.failures.set(refresh, exit.cause)
      // Of two refreshes side by side, the first to succeed stands.
      else if (current === undefined || current === before) this.keep(readGrant(exit?.value))
    } catch (error) {
      this.failures.set(refresh, error instanceof Invalid ? Cause.fail(error) : Cause.die(error))
    }
    // A renewal that has failed is tried again, ever sooner, while the old token serves.
    if (current !== undefined && this.failures.has(refresh))
      current.renewAt = Math.max(current.renewAt, (now + current.expiresAt) / 2)
    this.changed.notify()
  }

  private keep(grant: Grant): void {
    if (this.token !== undefined) this.token.isReplaced = true
    this.token = new Token(this, grant)
    this.hasHadToken = true
  }
}
