/** Keeps whatever names the user from an origin that a redirect or a page's link has led to, whoever added it. */

import * as Effect from "effect/Effect"
import type { HeadersInput } from "../../../Headers.js"
import { harmlessOf } from "../../http/harmless.js"
import type { Pairs } from "../../http/headerPairs.js"
import { pairsOf } from "../../http/headerPairs.js"
import type { Next, Step } from "./step.js"
import { compose } from "./step.js"

/** Comes after redirects, so that the steps below see the request as it will be sent. */
export const dropSecrets: Step = (request, next) => {
  if (!request.isAbroad) return next(request)
  const { url, own, added, trailers, context } = request
  const filter = (fields: HeadersInput): Pairs => harmlessOf(pairsOf(fields))
  return next(
    request.copy({
      url: context.link !== undefined && context.redirects === 0 ? withoutAdditions(url, context.link) : url,
      own: harmlessOf(own),
      added: harmlessOf(added),
      trailers: Effect.isEffect(trailers) ? Effect.map(trailers, filter) : trailers && filter(trailers)
    })
  )
}

/** `url`, less the user and the parameters that `given` does not have. */
const withoutAdditions = (url: string, given: string): string => {
  const [changed, { searchParams }] = [new URL(url), new URL(given)]
  const isGiven = (pair: string): boolean => [...new URLSearchParams(pair)].every((each) => searchParams.has(...each))
  changed.username = changed.password = ""
  changed.search = changed.search.slice(1).split("&").filter(isGiven).join("&")
  return changed.href
}

/** Drops the secrets that `attemptMiddleware` adds. What steps have added by now, such as the jar's cookies, is for that origin. */
export const droppingSecretsOf =
  (middleware: ReadonlyArray<Step>): Step =>
  (request, next) => {
    const drop: Next = (changed) => {
      if (!changed.isAbroad) return next(changed)
      const url = changed.url === request.url ? changed.url : withoutAdditions(changed.url, request.url)
      return next(changed.copy({ url, own: harmlessOf(changed.own) }))
    }
    return compose(middleware, request.leftOrigin ? drop : next)(request)
  }
