/** The end of the chain: sends one request, and waits for its response head. */

import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { RequestError, StreamError } from "../../../Errors.js"
import { Sleeper } from "../../base/runtime/signal.js"
import { Call } from "../../transport/call/call.js"
import type { Life } from "../lifetime/life.js"
import { untilDeadline } from "../lifetime/waits.js"
import { isStream, RequestBody, spentBody } from "../request/body.js"
import { BodySource } from "../request/bodySource.js"
import type { Request } from "../request/request.js"
import { pollHead } from "../response/response.js"
import { prepare } from "./prepare.js"
import type { Next, Sent, Step } from "./step.js"

/** Keeps a timeout's failure for the fiber to find, so that every wait ends in the same step. */
class HeadSleeper extends Sleeper {
  failure: RequestError | undefined = undefined

  protected override onWake(failure: unknown): void {
    this.failure = failure as RequestError | undefined
    super.onWake(undefined)
  }
}

/**
 * Dispatches a call, and waits until `poll` gives a result. This is the one asynchronous step that a request costs,
 * and like any step's it is run once.
 */
export const awaitHead = <A, E>(
  life: Life,
  make: () => Call | StreamError,
  poll: (call: Call) => Effect.Effect<A, E> | undefined
): Effect.Effect<A, E | RequestError> => {
  let call: Call | undefined

  const sleeper = new HeadSleeper()
  const step = (): Effect.Effect<A, E | RequestError> => {
    if (call === undefined) {
      const made = make()
      if (!(made instanceof Call)) return Effect.fail(made)
      call = made
      life.dispatch(call)
    }
    const result = sleeper.failure === undefined ? poll(call) : Effect.fail(sleeper.failure)
    return result ?? Effect.flatMap(sleeper.sleep(call.changed, call.waitTimeout("timeout")), step)
  }
  return Compat.onInterrupt(Effect.suspend(step), () => {
    sleeper.cancel()
    call?.cancel()
  })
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
  const poll = (call: Call): Sent | undefined =>
    source?.failure === undefined || call.hasHead ? pollHead(call) : Effect.failCause(source.failure)
  return awaitHead(request.context.life, make, poll)
}

export const send: Next = (request) =>
  request.trailers === undefined && request.body?.streamed === undefined
    ? awaitHead(request.context.life, () => prepare(request, "whole"), pollHead)
    : Effect.flatMap(Compat.runtime<never>(), (runtime) => sendStreamed(request, runtime as Compat.Runtime<unknown>))

/** Reads a small Blob or FormData once, so that each attempt sends plain bytes. */
export const readSmallBody: Step = (request, next) => {
  if (!request.body?.streamed?.readsFirst) return next(request)
  const { bytes, type } = request.body
  return Effect.flatMap(
    untilDeadline(
      request,
      "the request body was not read",
      Effect.mapError(bytes, (error) => request.explain(error))
    ),
    (whole) => next(request.copy({ body: RequestBody.owning(whole, type) }))
  )
}
