/**
 * One request's way through the rate limit, which has two steps. `enter` waits for a permit, above hedging and
 * `attemptMiddleware`. `leave` is the last step, and sees that each call has a permit of its own.
 *
 * A call that may not leave after all is recalled: it fails unsent, and `enter` starts again at the front of the line.
 */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { type RequestError, StreamError } from "../../../Errors.js"
import { Job } from "../../base/runtime/job.js"
import { supersededError } from "../../transport/call/attempt.js"
import type { Call } from "../../transport/call/call.js"
import type { CallWatcher } from "../../transport/call/watcher.js"
import { queueIsFull } from "../../transport/pool/originPool.js"
import { awaitOwn, waitFor } from "../lifetime/waits.js"
import type { Request, Spares } from "../request/request.js"
import type { Next, Sent, Step } from "../steps/step.js"
import { type Limiter, originOf } from "./limiter.js"
import { Permit } from "./permit.js"

const PHASE = "rateLimit gave no permit"

/** Follows one call with its permit. */
class Escort implements CallWatcher {
  readonly seesWire = true
  call: Call | undefined = undefined
  private sentAt = 0

  constructor(
    private readonly pass: Pass,
    private permit: Permit,
    /** Whether `enter` would make the call again. */
    private readonly canRecall: boolean
  ) {}

  follow(call: Call): this {
    this.call = call
    return this
  }

  mayLeave(): boolean {
    if (!this.permit.isVoid || !this.canRecall) return true
    this.pass.isRecalled = true
    return false
  }

  onSent(): void {
    this.pass.sent++
    this.sentAt = this.pass.limiter.env.timers.now()
    this.permit.onSent(this.call?.reused === true)
  }

  onHead(): void {
    const { limiter, key } = this.pass
    limiter.heed(key, this.call as Call, this.sentAt)
    this.permit.end()
  }

  /** The server may have counted the first send, so the second needs a permit too. */
  onReplay(error: RequestError): void {
    const { pass } = this
    const { limiter, key } = pass
    pass.sent--
    if (this.canRecall && (limiter.settings.take !== undefined || !limiter.isOpen(key))) {
      pass.isRecalled = true
      this.call?.fail(error)
    } else this.permit = new Permit(limiter, limiter.gateOf(key), true, pass.origin).overdraw()
  }

  onEnd(): void {
    if (this.permit.isClaimed) this.pass.keep(this.permit)
  }
}

class Pass implements Spares {
  /** How many of its calls have been written, less those that the pool would replay. */
  sent = 0
  isRecalled = false
  /** The permit that its next call is to have. */
  private spare: Permit | undefined = undefined
  private isOver = false

  constructor(
    readonly limiter: Limiter,
    readonly key: string,
    readonly origin: string,
    private readonly canRecall: boolean
  ) {}

  get hasSpare(): boolean {
    return this.spare === undefined && this.limiter.isOpen(this.key)
  }

  reserve(): void {
    this.spare = this.apply(true)
  }

  /** Takes back the permit of a call that was never written, for the step that may now make another. */
  keep(permit: Permit): void {
    if (this.isOver || this.spare !== undefined || permit.isVoid) permit.end()
    else {
      permit.hold()
      this.spare = permit
    }
  }

  enter<A>(request: Request, next: Next<A>, isAhead: boolean): Sent<A> {
    const { limiter } = this
    let first: Permit | undefined
    const run = Effect.suspend(() => {
      if (!isAhead && limiter.isFull(this.key)) {
        return Effect.fail(request.explain(queueIsFull(request.destination().label, limiter.maxQueued)))
      }
      first = this.spare = this.apply(isAhead)
      if (first.isWaiting && request.context.place === 0) limiter.gateOf(this.key).hurry(first)
      return this.whenHeld(request, first, () => next(request.copy({ spares: this })))
    })
    return Compat.uninterruptibleMask((restore) =>
      Effect.matchCauseEffect(restore(run), {
        onSuccess: (result) => {
          this.end()
          return Effect.succeed(result)
        },
        onFailure: (cause) => {
          const wasInterrupted = Compat.isInterruptedOnly(cause)
          if (wasInterrupted || request.context.life.timeLeft === 0) first?.onGaveUp()
          this.end()
          return this.isRecalled && this.sent === 0 && !wasInterrupted
            ? restore(new Pass(limiter, this.key, this.origin, true).enter(request, next, true))
            : Effect.failCause(cause)
        }
      })
    )
  }

  leave<A>(request: Request, next: Next<A>): Sent<A> {
    let permit: Permit | undefined
    let escort: Escort | undefined
    let isReserved = false
    const send = (): Sent<A> => {
      const held = permit as Permit
      // The permit has had to give way before this fiber could claim it.
      if (!held.isSpare && !(isReserved && held.isVoid)) return run
      // A middleware that has sent one call already must not be run again from its start.
      const canRecall = this.canRecall && (isReserved || this.sent === 0) && !this.isOver
      const own = new Escort(this, held, canRecall)
      const mayLeave = (): boolean => own.mayLeave() && request.mayLeave?.() !== false
      if (!mayLeave()) {
        permit = undefined
        this.keep(held)
        return Effect.fail(request.explain(supersededError()))
      }
      held.claim()
      escort = own
      const watchers = [...request.watchers, (call: Call) => own.follow(call)]
      return next(request.copy({ watchers, mayLeave }))
    }
    const run: Sent<A> = Effect.suspend(() => {
      const { spare } = this
      // One that has lapsed is replaced here, unless a pause has begun, which is to be waited out in `enter`.
      isReserved = spare !== undefined && (spare.isSpare || spare.isVoid)
      permit = isReserved ? (spare as Permit) : this.apply(true)
      this.spare = undefined
      return this.whenHeld(request, permit, send)
    })
    return Compat.onEnd(run, () => escort?.call === undefined && permit?.drop())
  }

  private apply(isAhead: boolean): Permit {
    return new Permit(this.limiter, this.limiter.gateOf(this.key), isAhead, this.origin).apply()
  }

  private whenHeld<A>(request: Request, permit: Permit, then: () => Sent<A>): Sent<A> {
    if (permit.isWaiting) {
      const granted = waitFor(request, PHASE, permit.granted, () => (permit.isWaiting ? undefined : Effect.void))
      return Effect.flatMap(granted, () => this.whenHeld(request, permit, then))
    }
    if (!permit.needsTake) return then()
    return Effect.flatMap(this.take(request), () => {
      permit.onTaken()
      return then()
    })
  }

  private take(request: Request): Sent<unknown> {
    const { settings, env } = this.limiter
    const failed = (cause: unknown): Effect.Effect<never, StreamError> => {
      const detail = "the Effect of the option rateLimit.take failed"
      const facts = { option: "rateLimit.take", detail, unprocessed: true, cause }
      return Effect.fail(request.explain(new StreamError({ reason: "Dependency", ...facts })))
    }
    const own = Effect.suspend(() => {
      const given = settings.take?.(this.key)
      return Effect.isEffect(given) ? given : Effect.fail(new TypeError("rateLimit.take must give an Effect"))
    })
    return Effect.flatMap(Compat.runtime<never>(), (runtime) =>
      awaitOwn(request, PHASE, () => {
        const taken = Compat.catchAllCause(env.services.provide(own), (cause) => failed(Cause.squash(cause)))
        return new Job(Compat.runFork(runtime, taken))
      })
    )
  }

  private end(): void {
    this.isOver = true
    this.spare?.end()
    this.spare = undefined
  }
}

export interface RateLimitSteps {
  readonly enter: Step
  readonly leave: Step
  /** Both, for a call that is made once and outside the chain. */
  once<A>(request: Request, next: Next<A>): Sent<A>
}

export const rateLimitSteps = (limiter: Limiter): RateLimitSteps => {
  const enter = <A>(request: Request, next: Next<A>, canRecall: boolean): Sent<A> => {
    const { context } = request
    let origin: string
    let key: string
    try {
      origin = originOf(request)
      key = limiter.keyOf(request, origin)
    } catch (error) {
      return request.refuse(error)
    }
    // A call that is made anew goes on counting towards `maxReplays`.
    context.sharesReplays = true
    const pass = new Pass(limiter, key, origin, canRecall)
    return pass.enter(request, next, context.place !== undefined || context.redirects > 0)
  }
  // A middleware can hand on a request that it has kept from further out, and which has not come through `enter`.
  const leave = <A>(request: Request, next: Next<A>): Sent<A> =>
    request.spares instanceof Pass ? request.spares.leave(request, next) : once(request, next)
  const once = <A>(request: Request, next: Next<A>): Sent<A> => enter(request, (each) => leave(each, next), false)
  return { enter: (request, next) => enter(request, next, true), leave, once }
}
