import * as Effect from "effect/Effect"
import { StreamError } from "../../../Errors.js"
import type { HeadersInput } from "../../../Headers.js"
import { harmlessOf } from "../../http/harmless.js"
import { overDefaults, type Pairs, pairsOf } from "../../http/headerPairs.js"
import { runFor, timeoutOf } from "../lifetime/waits.js"
import { NO_PAIRS, type Request } from "../request/request.js"
import type { Next, Sent } from "./step.js"

const withDefaults = (request: Request, all: Pairs): Request => {
  const { context, url, added } = request
  const defaults = context.isHome(url) ? all : harmlessOf(all)
  return request.copy({ added: overDefaults(defaults, added) })
}

/** Adds the `headers` of the pool or connection. `start` and tunnels take this step too, so it gives any result. */
export const defaultHeaders = <A>(request: Request, next: Next<A>): Sent<A> => {
  const { settings, services } = request.env
  const { headers = NO_PAIRS } = settings
  if (Array.isArray(headers)) return next(withDefaults(request, headers))

  const failed = (cause: unknown): StreamError =>
    request.explain(
      new StreamError({
        reason: "Dependency",
        option: "headers",
        detail: "the default headers failed",
        unprocessed: true,
        cause
      })
    )
  const send = (given: HeadersInput): Sent<A> => {
    let pairs: Pairs
    try {
      pairs = pairsOf(given)
    } catch (error) {
      return request.refuse(error)
    }
    return next(withDefaults(request, pairs))
  }
  const phase = "the Effect of the option headers did not end"
  const fresh = Effect.mapError(services.provide(headers), failed)
  return Effect.flatMap(runFor(request, phase, fresh, timeoutOf(request, phase, "headers")), send)
}
