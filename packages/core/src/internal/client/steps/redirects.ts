/** Follows redirects (RFC 9110 §15.4), with the method changes that browsers make. */

import * as Effect from "effect/Effect"
import { StreamError } from "../../../Errors.js"
import { mayHaveRun } from "../../base/errors.js"
import { secretsAfter } from "../../http/secrets.js"
import type { Request } from "../request/request.js"
import { haveOneOrigin } from "../request/request.js"
import type { HttpResponse } from "../response/response.js"
import { sourceOf } from "../response/response.js"
import type { Next, Sent, Step } from "./step.js"

const REDIRECTS = new Set([301, 302, 303, 307, 308])
const ABOUT_THE_BODY = /^(content-.*|transfer-encoding|expect|trailer|(repr-)?digest)$/

export const isRedirect = (status: number): boolean => REDIRECTS.has(status)

/** Where a response redirects to, if it does. */
export const locationOf = (response: HttpResponse): string | undefined =>
  isRedirect(response.status) ? response.headers.getAll("location")[0] : undefined

const toAnotherOrigin = (request: Request, url: string): Request => {
  const { context } = request
  const [own, added] = [request.own, request.added].map((pairs) => pairs.filter(([name]) => name !== "host"))
  const leftOrigin = request.leftOrigin || !(context.trusts(url) || haveOneOrigin(url, context.url))
  return request.copy({ url, own, added, leftOrigin })
}

const asGet = (request: Request): Request => {
  const [own, added] = [request.own, request.added].map((pairs) => pairs.filter(([name]) => !ABOUT_THE_BODY.test(name)))
  return request.copy({ method: "GET", own, added, body: undefined, trailers: undefined })
}

/** A Location holds bytes, which are escaped as they are. */
export const resolveLocation = (location: string, base: string): URL | undefined => {
  const escaped = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
  try {
    const url = new URL(escaped, base)
    return url.protocol === "http:" || url.protocol === "https:" ? url : undefined
  } catch {
    return undefined
  }
}

/** For a URL on the same origin. Only a relative one inherits the user and the password by itself. */
export const inheritUser = (to: URL, from: URL): void => {
  if (to.username + to.password !== "" || from.username + from.password === "") return
  to.username = from.username
  to.password = from.password
}

/** The request that a redirect asks for, or why it cannot be made. */
const redirected = (request: Request, status: number, location: string): Request | string => {
  const { method } = request
  const [from, to] = [new URL(request.url), resolveLocation(location, request.url)]
  if (to === undefined) return "a redirect's location is not an HTTP URL"
  const onlyAsks = method === "HEAD" || (method === "GET" && request.body === undefined)
  const becomesGet = status === 303 ? !onlyAsks : status < 303 && method === "POST"
  if (!becomesGet && !request.canBeSent) return `a streamed body cannot be sent again for a ${status}`
  const stays = to.origin === from.origin
  if (stays) inheritUser(to, from)
  const kept = becomesGet ? asGet(request) : request
  if (stays) return kept.copy({ url: to.href })
  const moved = toAnotherOrigin(kept, to.href)
  return moved.isAbroad && moved.body !== undefined && request.context.hasSecretBody
    ? `a ${status} would send a body that holds a Redacted to an origin that is not in trustedOrigins`
    : moved
}

export const tooManyRedirects = (limit: number): string => `the redirects passed maxRedirects (${limit})`

const refuse = (response: HttpResponse, why: string): Sent => {
  const { status, headers } = response
  const source = sourceOf(response)

  return Effect.fail(
    source.own(
      new StreamError({ reason: "Redirect", origin: source.label, detail: why, unprocessed: false, status, headers })
    )
  )
}

const follow = (request: Request, next: Next, followed: number): Sent => {
  request.context.redirects = followed
  return Effect.flatMap(next(request), (response) => {
    if (followed > 0) response.redirected = true
    const location = locationOf(response)
    if (location === undefined) return Effect.succeed(response)
    sourceOf(response).cancel()
    request.context.secrets = secretsAfter(sourceOf(response).request)
    const limit = request.settings.maxRedirects
    const again = followed === limit ? tooManyRedirects(followed) : redirected(request, response.status, location)
    // The first request has been acted on, whatever becomes of the later ones.
    return typeof again === "string"
      ? refuse(response, again)
      : Effect.mapError(follow(again, next, followed + 1), mayHaveRun)
  })
}

export const followRedirects: Step = (request, next) =>
  request.settings.maxRedirects === 0 ? next(request) : follow(request, next, 0)
