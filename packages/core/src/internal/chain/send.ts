/** The end of the chain: sends one request, and waits for its response head. */

import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { RequestError, StreamError } from "../../Errors.js"
import { Call } from "../call/call.js"
import { isStream, RequestBody, spentBody } from "../request/body.js"
import { BodySource } from "../request/bodySource.js"
import type { Request } from "../request/request.js"
import { pollHead } from "../response/response.js"
import { Sleeper } from "../runtime/signal.js"
import { prepare } from "./prepare.js"
import type { Next, Sent, Step } from "./step.js"

/**
 * Dispatches a call, and waits until `poll` gives a result. This is the one asynchronous step that a request costs,
 * and like any step's it is run once.
 */
export const awaitHead = <A, E>(
  make: () => Call | StreamError,
  poll: (call: Call) => Effect.Effect<A, E> | undefined
): Effect.Effect<A, E | RequestError> => {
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
}

const pollAttempt = ({ context }: Request, call: Call): Sent | undefined => {
  if (context.replays !== undefined) context.replays = call.replayCount
  return pollHead(call)
}

const sendStreamed = (request: Request, runtime: Compat.Runtime<unknown>): Sent => {
  const { body = new RequestBody(""), trailers } = request
  const { content, streamed } = body
  let source: BodySource<unknown, unknown> | undefined
  const make = (): Call | StreamError => {
    if (!body.canBeSent) return request.explain(spentBody())
    const call = prepare(request, { size: trailers === undefined ? streamed?.size : undefined })
    if (call instanceof Call && call.upload !== undefined) {
      const stream = isStream(content) ? content : Stream.succeed(content)
      source = new BodySource(call, stream, streamed?.read !== undefined, trailers, runtime)
      call.upload.pullFrom(source)
      body.sendBy(call.upload)
    }
    return call
  }
  return awaitHead(make, (call) =>
    source?.failure === undefined || call.hasHead ? pollAttempt(request, call) : Effect.failCause(source.failure)
  )
}

export const send: Next = (request) =>
  request.trailers === undefined && request.body?.streamed === undefined
    ? awaitHead(
        () => prepare(request, "whole"),
        (call) => pollAttempt(request, call)
      )
    : Effect.flatMap(Compat.runtime<never>(), (runtime) => sendStreamed(request, runtime as Compat.Runtime<unknown>))

/** Reads a small Blob or FormData once, so that each attempt sends plain bytes. */
export const readSmallBody: Step = (request, next) => {
  const { bytes, type } = request.body as RequestBody
  return Effect.flatMap(
    Effect.mapError(bytes, (error) => request.explain(error)),
    (whole) => next(request.copy({ body: new RequestBody(whole, type) }))
  )
}
