/** Sends one request, and waits for its response head. */

import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { RequestError, StreamError } from "../../Errors.js"
import type { Body, RequestOptions, Response } from "../../Exchange.js"
import { Call } from "../call/call.js"
import type { Router } from "../link/router.js"
import { checkMethod, encodeTarget } from "../message/wireRequest.js"
import { BodySource, isStream, knownSizes } from "../request/bodySource.js"
import { pollHead } from "../response/response.js"
import { Sleeper } from "../runtime/signal.js"
import { prepare } from "./prepare.js"
import { withRequestSpan } from "./requestSpan.js"

/** The options of a request whose body needs no conversion. */
export interface PlainOptions<E, R> extends RequestOptions<E, R> {
  readonly body?: Body<E, R> | undefined
}

/** Dispatches a call, and waits until `poll` gives a result. This is the one asynchronous step that a request costs. */
export const awaitHead = <A, E>(
  make: () => Call | StreamError,
  poll: (call: Call) => Effect.Effect<A, E> | undefined
): Effect.Effect<A, E | RequestError> =>
  Effect.suspend(() => {
    let call: Call | undefined
    const sleeper = new Sleeper()
    const step = (): Effect.Effect<A, E | RequestError> => {
      // A route is found and used in one step: a pool keeps no share of an origin that has no call.
      if (call === undefined) {
        const made = make()
        if (!(made instanceof Call)) return Effect.fail(made)
        call = made
        call.route.dispatch(call)
      }
      return poll(call) ?? Effect.flatMap(sleeper.sleep(call.changed, call.waitTimeout("timeout")), step)
    }
    return Compat.onInterrupt(Effect.suspend(step), () => {
      sleeper.cancel()
      call?.cancel()
    })
  })

const sendStreamed = <Target, E, R>(
  router: Router<Target>,
  method: string,
  target: Target,
  options: PlainOptions<E, R>,
  runtime: Compat.Runtime<R>
): Effect.Effect<Response, RequestError | E> => {
  const { body = "", trailers } = options
  const stream = (isStream(body) ? body : Stream.succeed(body)) as Stream.Stream<string | Uint8Array, E, R>
  let source: BodySource<E, R> | undefined
  return awaitHead(
    () => {
      const size = trailers === undefined ? knownSizes.get(stream) : undefined
      const call = prepare(router, method, target, options, { size })
      if (call instanceof Call && call.upload !== undefined) {
        source = new BodySource(call, stream, trailers, runtime)
        call.upload.pullFrom(source)
      }
      return call
    },
    (call): Effect.Effect<Response, RequestError | E> | undefined =>
      source?.failure === undefined || call.hasHead ? pollHead(call) : Effect.failCause(source.failure)
  )
}

export type Send<Target> = <E, R>(
  method: string,
  target: Target,
  options: PlainOptions<E, R>
) => Effect.Effect<Response, RequestError | E, R>

export const send = <Target, E, R>(
  router: Router<Target>,
  method: string,
  target: Target,
  options: PlainOptions<E, R>
): Effect.Effect<Response, RequestError | E, R> => {
  const { socket, settings } = router.env
  const bare: Effect.Effect<Response, RequestError | E, R> =
    options.trailers !== undefined || (typeof options.body === "object" && isStream(options.body))
      ? Effect.flatMap(Compat.runtime<R>(), (runtime) => sendStreamed(router, method, target, options, runtime))
      : awaitHead(() => prepare(router, method, target, options, "whole"), pollHead)
  const request = socket.guardRequest?.(bare) ?? bare
  if (!settings.telemetry.requestSpans) return request
  return Effect.suspend(() => {
    try {
      const { route, path } = router.resolve(target)
      const checked = checkMethod(method)
      return withRequestSpan(route.origin, checked, encodeTarget(checked, path), request)
    } catch {
      // The request fails on the same check, with its typed error.
      return request
    }
  })
}
