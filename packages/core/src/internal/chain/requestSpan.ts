/** The span of a request, under OpenTelemetry's names. It holds no query, header or credential. */
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { serverOf } from "../link/connectSpan.js"
import type { Origin } from "../message/origin.js"
import { encodeTarget, withoutQuery } from "../message/wireRequest.js"
import type { Step } from "./step.js"

const KNOWN_METHOD = /^(GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH)$/

/** A span's status is its exit, so a 5xx leaves its span as this failure, and is a response again outside it. */
class ServerError<A extends { readonly status: number }> extends Error {
  override readonly name = "ServerError"
  /** A function, so that an exporter that prints the failure does not print the response. */
  readonly response: () => A

  constructor(origin: Origin, response: A) {
    super(`${origin.label}: the server answered with status ${response.status}`)
    this.response = () => response
  }
}

/** Wraps a request up to its response head. */
const withRequestSpan = <A extends { readonly status: number }, E, R>(
  origin: Origin,
  method: string,
  path: string,
  request: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => {
  const known = KNOWN_METHOD.test(method)
  const attributes = {
    "http.request.method": known ? method : "_OTHER",
    ...(known ? {} : { "http.request.method_original": method }),
    ...serverOf(origin),
    "url.full": `${origin.scheme}://${origin.authority}${withoutQuery(path)}`
  }
  const traced = Effect.useSpan(known ? method : "HTTP", Compat.clientSpan(attributes), (span) =>
    Effect.matchEffect(Effect.withParentSpan(request, span), {
      onSuccess: (response): Effect.Effect<A, ServerError<A>> => {
        const { status } = response
        span.attribute("http.response.status_code", status)
        if (status >= 400) span.attribute("error.type", String(status))
        return status >= 500 ? Effect.fail(new ServerError(origin, response)) : Effect.succeed(response)
      },
      onFailure: (error) => {
        span.attribute("error.type", (error as { _tag?: string })?._tag ?? "_OTHER")
        return Effect.fail(error)
      }
    })
  )
  return Effect.catchIf(
    traced,
    (error): error is ServerError<A> => error instanceof ServerError,
    (error) => Effect.succeed(error.response())
  ) as Effect.Effect<A, E, R>
}

export const requestSpan: Step = (request, next) => {
  const { method, url, context } = request
  const sent = next(request)
  try {
    const { route, path } = context.router.resolve(url)
    return withRequestSpan(route.origin, method, encodeTarget(method, path), sent)
  } catch {
    // The request fails on the same check, with its typed error.
    return sent
  }
}
