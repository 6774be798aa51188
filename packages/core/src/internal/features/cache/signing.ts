/**
 * An `attemptMiddleware` runs below the cache, and may add a credential that no key has. So an answer is stored only if
 * its request was sent as the cache saw it. And where there is doubt, an entry is given only after a rehearsal: the
 * middleware runs as far as its `next`, to show whether it would change the request.
 */

import * as Effect from "effect/Effect"
import QuickLRU from "quick-lru"
import { Signal } from "../../base/runtime/signal.js"
import type { Request } from "../../client/request/request.js"
import { fieldsToSend } from "../../client/steps/prepare.js"
import type { Next, Step } from "../../client/steps/step.js"
import { fieldValue, joinFields, listOf } from "../../http/fields.js"
import { urlOf } from "../../http/wireRequest.js"
import type { Call } from "../../transport/call/call.js"
import type { Entry } from "./entry.js"
import type { Key, Owners } from "./keys.js"
import type { Query } from "./query.js"

const MOST_ORIGINS = 1000

const NOT_CACHED =
  "a response is not stored, because an attemptMiddleware changed the URL or a header that may name the user: " +
  "do that in middleware instead, or list the header in the cache's ignoreHeaders"

export class Signing {
  /** The origins whose requests have been left as they were, and those for which one has not. */
  private readonly plain = new QuickLRU<string, true>({ maxSize: MOST_ORIGINS })
  private readonly signed = new QuickLRU<string, true>({ maxSize: MOST_ORIGINS })

  private hasWarned = false

  constructor(
    private readonly owners: Owners,
    /** The steps of `attemptMiddleware`. */
    private readonly middleware: Step
  ) {}

  /** Whether a call is the request that the cache saw, as far as its key goes. */
  check(query: Query, { request: sent, route, fields, label }: Call): boolean {
    const host = fieldValue(query.fields, "host")
    const url = urlOf({ ...sent, authority: route.origin.authority })
    const asSent = host === undefined ? sent.fields : joinFields(sent.fields, ["host", host])
    const key = this.owners.keyOf(url, asSent)
    const isSame =
      sent.method === query.line.method && sent.authority === (host ?? query.line.authority) && isAlike(key, query, [])
    // Many an app signs only what makes a change.
    if (query.line.method === "POST") return isSame
    if (!isSame && !this.hasWarned) route.env.fibers.fork(Effect.logWarning(`${label}: ${NOT_CACHED}`))
    this.hasWarned ||= !isSame
    this.note(query, isSame && isAlike(key, query, listOf(fieldValue(fields, "vary") ?? "")))
    return isSame
  }

  /** Whether the middleware may want another answer than this entry. */
  doubts({ origin }: Query, { vary, directives }: Entry): boolean {
    if (!this.plain.has(origin) || this.signed.has(origin)) return true
    return directives.private || !vary.every((name) => this.owners.isListed(name))
  }

  /** Whether the middleware hands the request on in a form that the entry answers. It is interrupted there. */
  rehearse(query: Query, entry: Entry): Effect.Effect<boolean> {
    return Effect.suspend(() => {
      const reached = new Signal()
      let final: Request | undefined
      const stop: Next = (request) => {
        final ??= request
        reached.notify()
        return Effect.never
      }
      const run = Effect.suspend(() => this.middleware(query.request.copy({ isRehearsal: true }), stop))
      const ended = Effect.exit(Effect.flatMap(run, (own) => own.cancel))
      const stopped = reached.until(() => final && Effect.void)
      return Effect.map(Effect.raceFirst(Effect.interruptible(ended), Effect.interruptible(stopped)), () =>
        this.note(query, final !== undefined && this.isAnswered(final, query, entry))
      )
    })
  }

  private isAnswered(final: Request, query: Query, entry: Entry): boolean {
    if (final.method !== query.line.method || final.body !== undefined) return false
    const { request: line, authorization } = final.destination()
    return isAlike(this.owners.keyOf(urlOf(line), fieldsToSend(final, authorization)), query, entry.vary)
  }

  private note({ origin }: Query, isPlain: boolean): boolean {
    ;(isPlain ? this.plain : this.signed).set(origin, true)
    return isPlain
  }
}

const isAlike = (one: Key, other: Key, vary: ReadonlyArray<string>): boolean =>
  one.url === other.url && one.variant({ vary, isPublic: false }) === other.variant({ vary, isPublic: false })
