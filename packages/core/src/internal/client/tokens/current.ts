/** A request that has waited leaves with the token that is current then. */

import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { hasName } from "../../http/headerPairs.js"
import { supersededError } from "../../transport/call/attempt.js"
import type { CallWatcher } from "../../transport/call/watcher.js"
import type { Credential, Request } from "../request/request.js"
import type { Next, Sent, Step } from "../steps/step.js"

export const withCredential = (request: Request, credential: Credential): Request =>
  request.adding(credential.header).copy({ credential })

/** A redirect or a later middleware may have taken the token out. */
const credentialOf = ({ credential, added, own }: Request): Credential | undefined =>
  credential && added.includes(credential.header[0]) && !hasName(own, "authorization") ? credential : undefined

/** If the token is replaced while the call is queued, the call is taken back, and `next` runs again with the new one. */
export const sendCurrent: Step = (request, next) => {
  const credential = credentialOf(request)
  if (credential === undefined) return next(request)
  if (!credential.isCurrent) {
    return Effect.flatMap(credential.successor(request), (fresh) => sendCurrent(withCredential(request, fresh), next))
  }
  credential.onUse(request)
  request.context.credential = credential
  // A replay that is made anew goes on counting towards `maxReplays`.
  request.context.sharesReplays = true
  let isTakenBack = false
  // Once anything has been sent, running `next` again would send that twice. A replay is to be sent again in any case.
  let sent = 0
  const watcher: CallWatcher = { onSent: () => void sent++, onReplay: () => void sent-- }
  const mayLeave = (): boolean => {
    isTakenBack ||= sent === 0 && !credential.isCurrent
    return !isTakenBack
  }
  return Compat.catchAllCause(
    next(request.copy({ mayLeave, watchers: [...request.watchers, () => watcher] })),
    (cause) => (isTakenBack && !Compat.isInterruptedOnly(cause) ? sendCurrent(request, next) : Effect.failCause(cause))
  )
}

/**
 * `sendCurrent` around `attemptMiddleware`, which runs again so that it sees what is sent. A middleware that waits for
 * longer than a token lasts would never let one through, so the second time the token is put in after it.
 * The same goes for one that has sent something already.
 */
export const sendingCurrent =
  (middleware: Step | undefined): Step =>
  (request, next) => {
    if (middleware === undefined) return sendCurrent(request, next)
    if (request.credential === undefined) return middleware(request, next)
    let hasOutwaited = false
    const leave =
      (given: Request): Next =>
      (final): Sent => {
        if (credentialOf(final)?.isCurrent !== false) return next(final)
        if (!hasOutwaited && final.mayLeave?.() === false) {
          hasOutwaited = true
          return Effect.fail(final.explain(supersededError()))
        }
        // A signature may cover the token, so a request that the middleware has changed must go as it is.
        return final.own.length === given.own.length
          ? sendCurrent(final, next)
          : next(final.copy({ mayLeave: undefined }))
      }
    return sendCurrent(request, (given) => middleware(given, leave(given)))
  }
