/** Follows redirects (RFC 9110 §15.4), with the method changes that browsers make. */
import * as Effect from "effect/Effect"
import { type RequestError, StreamError } from "../../Errors.js"
import type { Response } from "../../Exchange.js"
import type { HeadersInput } from "../../Headers.js"
import { mayLeaveOrigin } from "../message/crossOrigin.js"
import { type Pairs, pairsOf } from "../message/headerPairs.js"
import { originOfUrl } from "../message/origin.js"
import { isRequestError, withUnprocessed } from "../protocol/losses.js"
import { isStream, repeatable } from "../request/bodySource.js"
import { CallResponse } from "../response/response.js"
import type { PlainOptions, Send } from "./send.js"

const REDIRECTS = new Set([301, 302, 303, 307, 308])
const ABOUT_THE_BODY = /^(content-.*|transfer-encoding|expect|trailer|(repr-)?digest)$/

const redirected = new WeakSet<Response>()

export const isRedirect = (status: number): boolean => REDIRECTS.has(status)

export const wasRedirected = (response: Response): boolean => redirected.has(response)

const forAnotherOrigin = (fields: HeadersInput | undefined): Pairs =>
  pairsOf(fields).filter(([name, value]) => mayLeaveOrigin(name, value))

const withoutCredentials = <E, R>(options: PlainOptions<E, R>): PlainOptions<E, R> => {
  const { headers, trailers } = options
  return {
    ...options,
    headers: forAnotherOrigin(headers),
    trailers: Effect.isEffect(trailers)
      ? Effect.map(trailers, forAnotherOrigin)
      : trailers && forAnotherOrigin(trailers)
  }
}

const withoutBody = <E, R>(options: PlainOptions<E, R>): PlainOptions<E, R> => {
  const headers = pairsOf(options.headers).filter(([name]) => !ABOUT_THE_BODY.test(name))
  return { ...options, headers, body: undefined, trailers: undefined }
}

/** A Stream that waited for 100 Continue in vain has not been read at all. */
const canSendAgain = (body: unknown, response: Response): boolean =>
  !isStream(body) || repeatable.has(body) || CallResponse.callOf(response).upload?.hasBegun === false

/** A Location holds bytes, which are escaped as they are. */
const locate = (location: string, base: string | URL): URL | undefined => {
  const escaped = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
  const url = URL.canParse(escaped, base) ? new URL(escaped, base) : undefined
  return url?.protocol === "http:" || url?.protocol === "https:" ? url : undefined
}

export const followRedirects = (send: Send<string | URL>, limit: number): Send<string | URL> => {
  const follow = <E, R>(
    method: string,
    url: string | URL,
    options: PlainOptions<E, R>,
    followed: number
  ): Effect.Effect<Response, RequestError | E, R> =>
    Effect.flatMap(send(method, url, options), (response): Effect.Effect<Response, RequestError | E, R> => {
      const { status, headers } = response
      const [location] = isRedirect(status) ? headers.getAll("location") : []
      if (followed > 0) redirected.add(response)
      if (location === undefined) return Effect.succeed(response)

      const from = new URL(url)
      const refuse = (what: string): Effect.Effect<never, StreamError> => {
        const message = `${originOfUrl(from).label}: ${what}`
        const error = new StreamError({ reason: "Redirect", message, unprocessed: false, status, headers })
        return Effect.andThen(response.cancel, Effect.fail(CallResponse.callOf(response).own(error)))
      }
      const next = locate(location, url)
      const verb = method.toUpperCase()
      const onlyAsks = verb === "HEAD" || (verb === "GET" && options.body === undefined)
      const becomesGet = status === 303 ? !onlyAsks : status < 303 && verb === "POST"
      if (followed === limit) return refuse(`the redirects passed maxRedirects (${limit})`)
      if (next === undefined) return refuse("a redirect's location is not an HTTP URL")
      if (!becomesGet && !canSendAgain(options.body, response)) {
        return refuse(`a streamed body cannot be sent again for a ${status}`)
      }

      const stays = next.origin === from.origin
      // Only a relative location inherits these by itself.
      if (stays && next.username === "" && next.password === "") {
        next.username = from.username
        next.password = from.password
      }
      const kept = becomesGet ? withoutBody(options) : options
      const again = follow(becomesGet ? "GET" : method, next, stays ? kept : withoutCredentials(kept), followed + 1)
      // The first request has been acted on, whatever becomes of the later ones.
      const truthful = Effect.mapError(again, (error) =>
        isRequestError(error) && error.unprocessed ? withUnprocessed(error, false) : error
      )
      return Effect.andThen(response.cancel, truthful)
    })

  return (method, url, options) => follow(method, url, options, 0)
}
