/** Follows redirects (RFC 9110 §15.4), with the method changes that browsers make. */
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { ConnectionError, DownError, type RequestError, StreamError, TimeoutError } from "../../Errors.js"
import type { RequestOptions, Response } from "../../Exchange.js"
import type { HeadersInput } from "../../Headers.js"
import { isCredential } from "../fields.js"
import { withUnprocessed } from "../losses.js"
import { originOfUrl } from "../origin.js"
import { isStream, type Send } from "../requester.js"

const REDIRECTS = new Set([301, 302, 303, 307, 308])
const ABOUT_THE_BODY = /^(content-.*|transfer-encoding|expect|trailer|digest)$/

type Pairs = Array<readonly [string, string | number | Redacted.Redacted<string>]>

const pairsOf = (headers: HeadersInput = {}): Pairs =>
  Symbol.iterator in headers
    ? [...headers]
    : Object.entries(headers).flatMap(([name, values = []]) => [values].flat().map((value) => [name, value] as const))

const isOurs = (error: unknown): error is RequestError =>
  [StreamError, ConnectionError, DownError, TimeoutError].some((kind) => error instanceof kind)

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
    options: RequestOptions<E, R>,
    followed: number
  ): Effect.Effect<Response, RequestError | E, R> =>
    Effect.flatMap(send(method, url, options), (response): Effect.Effect<Response, RequestError | E, R> => {
      const { status, headers } = response
      const [location] = REDIRECTS.has(status) ? headers.getAll("location") : []
      if (location === undefined) return Effect.succeed(response)

      const from = new URL(url)
      const refuse = (what: string): Effect.Effect<never, StreamError> => {
        const message = `${originOfUrl(from).label}: ${what}`
        const error = new StreamError({ reason: "Redirect", message, unprocessed: false, status, headers })
        return Effect.zipRight(response.cancel, Effect.fail(error))
      }
      const next = locate(location, url)
      const verb = method.toUpperCase()
      const becomesGet = status === 303 ? verb !== "HEAD" : status < 303 && verb === "POST"
      if (followed === limit) return refuse(`the redirects passed maxRedirects (${limit})`)
      if (next === undefined) return refuse("a redirect's location is not an HTTP URL")
      if (!becomesGet && isStream(options.body)) return refuse(`a streamed body cannot be sent again for a ${status}`)

      const leaves = next.origin !== from.origin
      const kept = pairsOf(options.headers).filter(([given, value]) => {
        const name = given.toLowerCase()
        if (becomesGet && ABOUT_THE_BODY.test(name)) return false
        return !(leaves && (name === "host" || isCredential(name) || Redacted.isRedacted(value)))
      })
      const body = becomesGet ? { body: undefined, trailers: undefined } : {}
      const again = follow(becomesGet ? "GET" : method, next, { ...options, ...body, headers: kept }, followed + 1)
      // The first request has been acted on, whatever becomes of the later ones.
      const truthful = Effect.mapError(again, (error) =>
        isOurs(error) && error.unprocessed ? withUnprocessed(error, false) : error
      )
      return Effect.zipRight(response.cancel, truthful)
    })

  return (method, url, options) => {
    // An iterator gives its pairs only once.
    const { headers } = options
    const once = typeof headers === "object" && headers !== null && Symbol.iterator in headers
    return follow(method, url, once ? { ...options, headers: [...headers] } : options, 0)
  }
}
