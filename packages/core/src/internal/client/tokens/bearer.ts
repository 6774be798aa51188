/** `Middleware.bearer`: chooses whose token a request gets, and sends it again after a 401. */
import * as Effect from "effect/Effect"
import QuickLRU from "quick-lru"
import { Invalid, mayHaveRun } from "../../base/errors.js"
import { hasName } from "../../http/headerPairs.js"
import { Call } from "../../transport/call/call.js"
import type { Lifetime } from "../lifetime/lifetime.js"
import { timeoutOf, waitFor } from "../lifetime/waits.js"
import type { Credential, Request } from "../request/request.js"
import type { HttpResponse } from "../response/response.js"
import { sourceOf } from "../response/response.js"
import type { Next, Sent, Step } from "../steps/step.js"
import { sendCurrent, withCredential } from "./current.js"
import { Keeper, PHASE } from "./keeper.js"
import { BARE, patienceOf, RUNNING } from "./passing.js"
import { type Refresh, Running } from "./refresh.js"

/** Between this many keys and twice as many keep their tokens. The least recently used go first. */
const KEPT_KEYS = 5000

type TokenOf = (key: string) => Effect.Effect<unknown, unknown>

/** After a redirect that turned it into a GET, the request itself has been acted on. */
const canRepeat = (request: Request, response: HttpResponse): boolean =>
  request.canBeSent &&
  (!response.redirected || request.isIdempotent || sourceOf(response).request.method === request.method)

/** Another origin was not shown the token, so its 401 says nothing of it. */
const isRefusal = (request: Request, response: HttpResponse): boolean =>
  response.status === 401 && (!response.redirected || request.context.isHome(response.url))

const send = (keeper: Keeper, credential: Credential, request: Request, next: Next, isRepeat: boolean): Sent =>
  Effect.flatMap(next(withCredential(request, credential)), (response) => {
    const { context } = request
    const isRefused = isRefusal(request, response)
    if (isRepeat) keeper.curesRefusals = !isRefused
    if (isRepeat || !isRefused) return Effect.succeed(response)
    keeper.onRefused(context.credential ?? credential)
    if (!canRepeat(request, response)) return Effect.succeed(response)
    const source = sourceOf(response)
    source.cancel()
    // At the back of a long queue, the new token could be as old as the last one by the time that it left.
    if (source instanceof Call) context.place = source.place
    const again = Effect.flatMap(keeper.get(request), (fresh) => send(keeper, fresh, request, next, true))
    return Effect.mapError(again, mayHaveRun)
  })

const sendWithToken = (keeper: Keeper, request: Request, next: Next): Sent =>
  Effect.flatMap(keeper.get(request), (credential) => send(keeper, credential, request, next, false))

/**
 * Whether the refresh ends soon without this request, which shows that it did not make it. Time that it spends on
 * requests of its own does not count, but nor does it clear this one, which it may have made beside them.
 */
const endsWithout = (refresh: Refresh, request: Request, needsIt: () => boolean): Effect.Effect<boolean, unknown> => {
  const millis = patienceOf(request)
  const timeout = timeoutOf(request, PHASE, "bearer")
  const ended = (): Effect.Effect<boolean> | undefined => (refresh.isRunning ? undefined : Effect.succeed(true))
  const wait = (waited: number): Effect.Effect<boolean, unknown> => {
    const wasBusy = refresh.ownRequests > 0
    const late = (): Effect.Effect<boolean, unknown> => {
      if (!wasBusy && refresh.ownRequests === 0) return Effect.succeed(false)
      if (!needsIt()) return Effect.succeed(true)
      if (waited === 0) refresh.onArrival()
      return waited + millis < timeout.millis ? wait(waited + millis) : timeout.late()
    }
    return waitFor(request, PHASE, refresh.ended, ended, { millis: Math.min(millis, timeout.millis - waited), late })
  }
  return wait(0)
}

/**
 * For a request that `suspect` may be waiting for. It goes without a token only if that does not end soon. Nothing
 * is learnt from its answer, since a URL that serves anyone looks just like one that gives tokens.
 */
const sendInDoubt = (suspect: Refresh, keeper: Keeper, request: Request, next: Next): Sent => {
  const isForAnother = keeper.key !== suspect.key && keeper.key !== ""
  const needsIt = (): boolean => !isForAnother && keeper.current === undefined
  const onBare = (response: HttpResponse): Sent => {
    if (!isRefusal(request, response) || !canRepeat(request, response)) return Effect.succeed(response)
    const isStranger = isForAnother ? Effect.succeed(true) : endsWithout(suspect, request, needsIt)
    return Effect.flatMap(
      Effect.onError(isStranger, () => response.cancel),
      (is) =>
        is ? Effect.flatMap(response.cancel, () => sendWithToken(keeper, request, next)) : Effect.succeed(response)
    )
  }
  // A key that has had a token names a tenant, and is not what a token's request gives for want of a header.
  if (isForAnother && keeper.hasHadToken) return sendWithToken(keeper, request, next)
  return Effect.flatMap(endsWithout(suspect, request, needsIt), (has) =>
    has ? sendWithToken(keeper, request, next) : Effect.flatMap(next(request), onBare)
  )
}

export const makeBearer = (
  token: Effect.Effect<unknown, unknown> | TokenOf,
  keyOf?: (request: Request) => unknown
): Step => {
  const tokenOf: TokenOf = Effect.isEffect(token) ? () => token as ReturnType<TokenOf> : (token as TokenOf)
  const running = new Running()
  /** A token is made with its pool's services, so no other pool may have it. */
  const pools = new WeakMap<Lifetime, QuickLRU<string, Keeper>>()

  const keeperFor = (request: Request): Keeper => {
    if (typeof tokenOf !== "function" || (keyOf === undefined && !Effect.isEffect(token))) {
      throw new Invalid("Middleware.bearer takes an Effect, or a function of a key and the option key")
    }
    const key = keyOf === undefined ? "" : keyOf(request)
    if (typeof key !== "string")
      throw new Invalid(`the key of Middleware.bearer must be a string, and is ${typeof key}`)
    const { lifetime } = request.context.life
    const keepers = pools.get(lifetime) ?? new QuickLRU({ maxSize: KEPT_KEYS })
    let keeper = keepers.get(key)
    if (keeper === undefined) {
      keeper = new Keeper(
        key,
        Effect.suspend(() => tokenOf(key)),
        running,
        request.env.timers
      )
      pools.set(lifetime, keepers.set(key, keeper))
    }
    return keeper
  }

  const choose: Step = (request, next) => {
    const waiter = running.ofCaller()
    // The requests that are queued are the ones that need the token, so a request for it goes before them.
    if (waiter) {
      request.context.place = 0
      request.context.demand = waiter.refresh
    }
    if (waiter?.isCertain) return waiter.refresh.waitsFor(next(request))
    if (request.isAbroad || hasName(request.own, "authorization") || !request.context.isHome(request.url)) {
      return next(request)
    }
    let keeper: Keeper
    try {
      keeper = keeperFor(request)
    } catch (error) {
      return waiter ? next(request) : request.refuse(error)
    }
    if (waiter) return sendInDoubt(waiter.refresh, keeper, request, next)
    const { current } = keeper
    if (current === undefined) return sendWithToken(keeper, request, next)
    current.onUse(request)
    return send(keeper, current, request, next, false)
  }
  const bearer: Step = (request, next) => Effect.suspend(() => choose(request, (chosen) => sendCurrent(chosen, next)))
  return Object.assign(bearer, { [RUNNING]: running, [BARE]: choose })
}
