/** The gates of one pool, and what responses teach them. */

import * as Compat from "#effect"
import { Invalid } from "../../base/errors.js"
import { toFields } from "../../http/fields.js"
import { askedDelay, tightestQuota } from "../../http/quota.js"
import type { Call } from "../../transport/call/call.js"
import type { Env } from "../../transport/link/env.js"
import { MAX_FEED_RETRY_AFTER, MAX_RETRY_AFTER } from "../../transport/policy/delays.js"
import type { Request } from "../request/request.js"
import { millisText } from "../steps/decisions.js"
import { Gate } from "./gate.js"
import { Lanes } from "./lanes.js"
import type { RateLimitSettings } from "./settings.js"

/** A call that waits for one replica says little of the others, so it takes this many to hold up their origin. */
const UNSENT_AMONG_REPLICAS = 8

/** Throws `Invalid`. */
export const originOf = ({ context, url }: Request): string => context.router.resolve(url).route.origin.key

export class Limiter {
  /** Holds a key only while it has a permit that counts, a request that waits or a pause. */
  private readonly gates = new Map<string, Gate>()
  private readonly timeOfDay = (): number => Compat.millisOf(this.env.timers.clock)

  constructor(
    readonly settings: RateLimitSettings,
    readonly env: Env,
    readonly maxQueued: number,
    /** Whether anything can wait between a grant and its call: `attemptMiddleware`, or the renewal of a token. */
    readonly hasLateSteps: boolean,
    private readonly isBalanced: boolean
  ) {}

  get waiting(): number {
    let count = 0
    for (const gate of this.gates.values()) count += gate.waiting
    return count
  }

  /** Throws `Invalid`. No message shows a key, which may be a credential. */
  keyOf(request: Request, origin: string): string {
    const { key: choose } = this.settings
    if (choose === undefined) return origin
    toFields(request.pairs)
    let key: unknown
    try {
      key = choose(request)
    } catch (cause) {
      throw new Invalid("the function of the option rateLimit.key threw", { cause })
    }
    if (typeof key === "string") return key
    throw new Invalid(`the function of the option rateLimit.key must give a string, and gave ${typeof key}`)
  }

  /** Whoever asks must use the gate at once, since only its use leads to its being forgotten. */
  gateOf(key: string): Gate {
    let gate = this.gates.get(key)
    if (gate === undefined) {
      const lanes = this.settings.take && new Lanes(this.isBalanced ? UNSENT_AMONG_REPLICAS : 1)
      gate = new Gate(this.settings, this.env, lanes, () => this.gates.get(key) === gate && this.gates.delete(key))
      this.gates.set(key, gate)
    }
    return gate
  }

  isOpen(key: string): boolean {
    return this.gates.get(key)?.isOpen ?? true
  }

  /** Whether a request would have to wait, and the line has no room for it. */
  isFull(key: string): boolean {
    const gate = this.gates.get(key)
    return gate !== undefined && gate.waiting >= this.maxQueued && !gate.isOpen
  }

  /** Is given each call whose head has come. */
  heed(key: string, call: Call, sentAt: number): void {
    const { status, fields, attempt } = call
    attempt.wasDeclined = status === 429 && this.settings.unprocessed
    let asked = status === 429 || status === 503 ? askedDelay(fields, this.timeOfDay()) : undefined
    // One replica's 503 says nothing of the others, so the key waits only while none is left to serve it.
    if (status === 503 && asked) asked = Math.min(asked, call.route.restLeft ?? asked) || undefined
    const quota = tightestQuota(fields, this.timeOfDay)
    // A quota is renewed when the server says, but the end of an outage is a guess.
    const longest = status === 503 ? MAX_RETRY_AFTER : MAX_FEED_RETRY_AFTER
    const millis = Math.min(asked ?? (quota?.remaining === 0 ? quota.reset : 0), longest)
    if (millis > 0) {
      this.gateOf(key).pause(millis)
      this.env.tracer(call.label)?.(`rateLimit pauses for ${millisText(millis)}, after a response of status ${status}`)
    } else this.gates.get(key)?.onRemaining(quota?.remaining || Number.POSITIVE_INFINITY, sentAt)
  }
}
