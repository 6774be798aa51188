import * as Effect from "effect/Effect"
import type { CookieJar } from "../../../CookieJar.js"
import { cookieHeader, storeCookies } from "../../http/cookies.js"
import { toFields } from "../../http/fields.js"
import { type Pairs, valueIn } from "../../http/headerPairs.js"
import type { Call } from "../../transport/call/call.js"
import type { Request } from "../request/request.js"
import { sourceOf } from "../response/response.js"
import type { Next, Sent, Step } from "./step.js"

/** Adds the jar's cookies after the user's own. `start` and tunnels take this half of the step too. */
export const sendCookies = <A>(request: Request, next: Next<A>): Sent<A> => {
  const jar = request.env.settings.cookies
  let cookie: string | undefined
  try {
    cookie = jar && cookieHeader(jar, request.destination().request, toFields(request.pairs))
  } catch (error) {
    return request.refuse(error)
  }
  return next(cookie === undefined ? request : request.adding([["cookie", cookie]]))
}

/** After a wait for a permit or the cache, a request takes what the jar holds then. Its session may have ended. */
export const currentCookies: Step = (request, next) => {
  const { beforeCookies, own, added } = request
  if (beforeCookies === undefined) return next(request)
  const restored = request.copy({
    own: withCookieOf(own, beforeCookies.own),
    added: withCookieOf(added, beforeCookies.added)
  })
  return sendCookies(restored, (current) => {
    const isSame = valueIn(current.added, "cookie") === valueIn(added, "cookie")
    return next(isSame ? request : current.copy({ hasLaterCookies: true }))
  })
}

const withCookieOf = (pairs: Pairs, other: Pairs): Pairs => [
  ...pairs.filter(([name]) => name !== "cookie"),
  ...other.filter(([name]) => name === "cookie")
]

/** Stores the cookies of a call that no chain stands over: one from `start`, a push or a tunnel. */
export const keepCookies = (call: Call, jar: CookieJar | undefined): void => {
  if (jar !== undefined) call.watch({ onHead: () => storeCookies(jar, call.request, call.fields) })
}

export const cookies: Step = (request, next) =>
  request.settings.omitsCookies
    ? next(request)
    : Effect.map(sendCookies(request, next), (response) => {
        const source = sourceOf(response)
        storeCookies(request.env.settings.cookies as CookieJar, source.request, source.fields)
        return response
      })

/** `cookies`, for a chain that has `currentCookies` further on. */
export const earlyCookies: Step = (request, next) =>
  cookies(request.settings.omitsCookies ? request : request.copy({ beforeCookies: request }), next)
