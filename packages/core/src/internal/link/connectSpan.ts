/** Spans, under OpenTelemetry's names where it has them. None holds a query, a header or a credential. */
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { ConnectRequest } from "../../Socket.js"
import type { Origin } from "../message/origin.js"
import { withoutQuery } from "../message/wireRequest.js"
import type { Env } from "./env.js"
import type { Transport } from "./transport.js"

const KNOWN_METHOD = /^(GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH)$/

const serverOf = ({ address }: Origin): Record<string, unknown> =>
  "path" in address
    ? { "server.address": address.path }
    : { "server.address": address.host, "server.port": address.port }

export const withConnectSpan = <E>(
  env: Env,
  origin: Origin,
  connect: (onPhase: ConnectRequest["onPhase"]) => Effect.Effect<Transport, E>
): Effect.Effect<Transport, E> => {
  if (!env.settings.telemetry.connectSpans) return Effect.suspend(() => connect(undefined))
  const attributes = { ...serverOf(origin), "url.scheme": origin.scheme }
  return Effect.useSpan("effect-gun.connect", Compat.clientSpan(attributes), (span) => {
    let since = env.timers.now()
    const onPhase = (phase: string): void => {
      const now = env.timers.now()
      span.attribute(`effect_gun.${phase}.duration_ms`, now - since)
      since = now
    }
    return Effect.tap(connect(onPhase), ({ speaker }) =>
      Effect.sync(() => span.attribute("effect_gun.protocol", speaker.name))
    )
  })
}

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
export const withRequestSpan = <A extends { readonly status: number }, E, R>(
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
