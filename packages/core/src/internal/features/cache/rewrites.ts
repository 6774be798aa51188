/**
 * An `attemptMiddleware` runs below the cache, and may add a credential that no key has. So an answer is stored only if
 * its request was sent as the cache saw it. And where there is doubt, an entry is given only after a rehearsal: the
 * middleware runs as far as its `next`, to show whether it would change the request.
 */

import * as Effect from "effect/Effect"
import QuickLRU from "quick-lru"
import { Signal } from "../../base/runtime/signal.js"
import type { Credential, Request } from "../../client/request/request.js"
import { fieldsToSend } from "../../client/steps/prepare.js"
import type { Next, Step } from "../../client/steps/step.js"
import { type Fields, fieldValue, joinFields, listOf } from "../../http/fields.js"
import { urlOf } from "../../http/wireRequest.js"
import type { Call } from "../../transport/call/call.js"
import type { Entry } from "./entry.js"
import type { IncomingRequest } from "./incoming.js"
import type { Key, Owners } from "./keys.js"

const MOST_ORIGINS = 1000

const NOT_CACHED =
  "a response is not stored, because an attemptMiddleware changed the URL or a header that may name the user: " +
  "do that in middleware instead, or list the header in the cache's ignoreHeaders"

export class RewriteCheck {
  /** The origins whose requests have been left as they were, and those for which one has not. */
  private readonly unchanged = new QuickLRU<string, true>({ maxSize: MOST_ORIGINS })
  private readonly rewritten = new QuickLRU<string, true>({ maxSize: MOST_ORIGINS })

  private hasWarned = false

  constructor(
    private readonly owners: Owners,
    /** The steps of `attemptMiddleware`. */
    private readonly middleware: Step
  ) {}

  /** Whether a call is the request that the cache saw, as far as its key goes. */
  check(incoming: IncomingRequest, { request: sent, route, fields, label }: Call, given: Request): boolean {
    const host = fieldValue(incoming.fields, "host")
    const url = urlOf({ ...sent, authority: route.origin.authority })
    const asSent = withTokenOf(
      incoming,
      given,
      host === undefined ? sent.fields : joinFields(sent.fields, ["host", host])
    )
    const key = this.owners.keyOf(url, asSent)
    const isSame =
      sent.method === incoming.line.method &&
      sent.authority === (host ?? incoming.line.authority) &&
      isAlike(key, incoming, [])
    // Many apps sign only their writes, so a signed POST says nothing of the origin's GETs.
    if (incoming.line.method === "POST") return isSame
    if (!isSame && !this.hasWarned) route.env.fibers.fork(Effect.logWarning(`${label}: ${NOT_CACHED}`))
    this.hasWarned ||= !isSame
    this.note(incoming, isSame && isAlike(key, incoming, listOf(fieldValue(fields, "vary") ?? "")))
    return isSame
  }

  /** Whether the middleware may want another answer than this entry. */
  doubts({ origin }: IncomingRequest, { vary, directives }: Entry): boolean {
    if (!this.unchanged.has(origin) || this.rewritten.has(origin)) return true
    return directives.private || !vary.every((name) => this.owners.isListed(name))
  }

  /** Whether the middleware hands the request on in a form that the entry answers. It is interrupted there. */
  rehearse(incoming: IncomingRequest, entry: Entry): Effect.Effect<boolean> {
    return Effect.suspend(() => {
      const reached = new Signal()
      let final: Request | undefined
      const stop: Next = (request) => {
        final ??= request
        reached.notify()
        return Effect.never
      }
      const run = Effect.suspend(() => this.middleware(incoming.request.copy({ isRehearsal: true }), stop))
      const ended = Effect.exit(Effect.flatMap(run, (own) => own.cancel))
      const stopped = reached.until(() => final && Effect.void)
      return Effect.map(Effect.raceFirst(Effect.interruptible(ended), Effect.interruptible(stopped)), () =>
        this.note(incoming, final !== undefined && this.isAnswered(final, incoming, entry))
      )
    })
  }

  private isAnswered(final: Request, incoming: IncomingRequest, entry: Entry): boolean {
    if (final.method !== incoming.line.method || final.body !== undefined) return false
    const { request: line, authorization } = final.destination()
    return isAlike(this.owners.keyOf(urlOf(line), fieldsToSend(final, authorization)), incoming, entry.vary)
  }

  private note({ origin }: IncomingRequest, isUnchanged: boolean): boolean {
    ;(isUnchanged ? this.unchanged : this.rewritten).set(origin, true)
    return isUnchanged
  }
}

/** The fields with one token in place of another. They are the same array if they do not have that one. */
export const swapToken = (fields: Fields, from: Credential | undefined, to: Credential | undefined): Fields => {
  if (from === undefined || to === undefined || from === to) return fields
  const [[[name, before]], [[, after]]] = [from.header, to.header]
  if (fieldValue(fields, name) !== before) return fields
  return fields.map((text, at) => (at % 2 === 1 && fields[at - 1] === name ? (after as string) : text))
}

/** `Middleware.bearer` may have put in a newer token of the same user since the cache saw the request. */
const withTokenOf = ({ request, fields }: IncomingRequest, { credential }: Request, sent: Fields): Fields =>
  swapToken(fields, request.credential, credential) === fields ? sent : swapToken(sent, credential, request.credential)

const isAlike = (one: Key, other: Key, vary: ReadonlyArray<string>): boolean =>
  one.url === other.url && one.variant({ vary, isPublic: false }) === other.variant({ vary, isPublic: false })
