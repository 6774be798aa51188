/**
 * A user's middleware as a step. It has a step's signature already, and what is added here is what a step of ours sees
 * to by itself: its request is valid, the responses that it drops are released, and `unprocessed` stays true.
 */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { StreamError } from "../../../Errors.js"
import { Invalid, mayHaveRun, requestErrorIn } from "../../base/errors.js"
import { isBytes } from "../../base/realms.js"
import { toFields } from "../../http/fields.js"
import { encodeTarget } from "../../http/wireRequest.js"
import { untilDeadline } from "../lifetime/waits.js"
import { Request } from "../request/request.js"
import { MadeSource } from "../response/made.js"
import { HttpResponse, sourceOf } from "../response/response.js"
import { BARE, type Bearer, passableFor } from "../tokens/passing.js"
import type { Next, Sent, Step } from "./step.js"

const isUnprocessed = (cause: Cause.Cause<unknown>): boolean => requestErrorIn(cause)?.unprocessed === true

const releaseUnread = (response: HttpResponse): void => {
  const source = sourceOf(response)
  if (!source.body.hasReader) source.cancel()
}

/** One run of one middleware. */
export class Invocation {
  /** The responses from `next` that are this run's to release. */
  private responses: Array<HttpResponse> | undefined = undefined
  /** The calls of `next` that have begun, less those that certainly did not run. */
  private sent = 0
  private ended = false
  /** The latest Effect that `next` gave, and its request. */
  private planned: Sent | undefined = undefined
  private plannedFor: Request | undefined = undefined

  constructor(
    private readonly request: Request,
    private readonly inner: Next
  ) {}

  /** The middleware's `next`. Its Effect can be run any number of times. */
  plan(request: Request): Sent {
    this.plannedFor = request
    this.planned = Effect.suspend(() => this.next(request))
    return this.planned
  }

  /** Runs what the middleware gave, with the services that the pool was made with.  */
  run(effect: Sent): Sent {
    const { plannedFor, request } = this
    // A middleware that only hands a request on has no response to drop, and no Effect of its own.
    if (effect === this.planned && this.sent === 0 && plannedFor instanceof Request && plannedFor.fault === undefined) {
      this.ended = true
      return this.inner(plannedFor)
    }
    const own = Effect.isEffect(effect) ? effect : Effect.succeed(undefined)
    // An interruption that has waited for the end of the guard takes the place of its result.
    let given: HttpResponse | undefined
    const keep = (response: HttpResponse): HttpResponse => {
      given = response
      return response
    }
    const guarded = Compat.uninterruptibleMask((restore) => {
      return Effect.matchCauseEffect(restore(own), {
        onSuccess: (response) =>
          request.context.life.hasDeadline ? Effect.map(this.answer(response), keep) : this.answer(response),
        onFailure: (cause) => {
          this.end()
          return this.fail(cause)
        }
      })
    })
    return untilDeadline(
      request,
      "a middleware did not answer",
      request.env.services.provide(guarded),
      () => given && releaseUnread(given)
    )
  }

  private next(request: Request): Sent {
    if (!(request instanceof Request)) {
      return this.refuse(new Invalid("next takes the middleware's request, or what request.with gives"))
    }
    if (request.fault !== undefined) return this.refuse(request.fault)
    this.sent++
    return Effect.matchCauseEffect(this.inner(request), {
      onSuccess: (response) => Effect.succeed(this.track(response)),
      onFailure: (cause) => {
        if (isUnprocessed(cause)) this.sent--
        return this.fail(cause)
      }
    })
  }

  private fail(cause: Cause.Cause<unknown>): Sent {
    return Effect.failCause(this.sent > 0 && isUnprocessed(cause) ? Cause.map(cause, mayHaveRun) : cause)
  }

  private answer(response: unknown): Sent {
    const { responses } = this
    const at = responses === undefined ? -1 : responses.indexOf(response as HttpResponse)
    if (at === -1) {
      const adopted = Effect.flatMap(Compat.runtime<never>(), (runtime) => this.adopt(response, runtime))
      return Compat.onEnd(adopted, () => this.end())
    }
    if (responses?.length === 1) this.responses = undefined
    else responses?.splice(at, 1)
    this.end()
    return Effect.succeed(response as HttpResponse)
  }

  private end(): void {
    this.ended = true
    this.responses?.forEach(releaseUnread)
    this.responses = undefined
  }

  private refuse(fault: Invalid): Sent {
    return Compat.catchAllCause(this.request.refuse(fault), (cause) => this.fail(cause))
  }

  private track(response: HttpResponse): HttpResponse {
    if (sourceOf(response).wasDeclined && !response.redirected) this.sent--
    // A fiber that the middleware left behind has until its next wait to begin reading.
    if (this.ended) this.request.env.timers.timer(() => releaseUnread(response)).set(0)
    else if (this.responses === undefined) this.responses = [response]
    else this.responses.push(response)
    return response
  }

  /** Makes a response that did not come from `next` the answer to this request. */
  private adopt(response: unknown, runtime: Compat.Runtime<never>): Sent {
    const { request, responses = [] } = this
    const source = response instanceof HttpResponse ? sourceOf(response) : undefined
    const fault = source === undefined ? NO_RESPONSE : source instanceof MadeSource ? source.answer.fault : undefined
    if (fault !== undefined) {
      const error = new StreamError({ reason: "Malformed", option: "middleware", detail: fault, unprocessed: true })
      return this.fail(Cause.fail(request.explain(error)))
    }
    if (!(source instanceof MadeSource) || source.hasAsker) return Effect.succeed(response as HttpResponse)

    // It stands in for the latest response, if there was one, and so is from where that came.
    const latest = responses.at(-1)
    const before = latest && sourceOf(latest)
    const { label, request: line } = before ?? request.destination()
    const { settings: limits, env } = request
    const { life } = request.context
    const asker = { request: line, label, protocol: before?.protocol ?? "http1", limits, env, runtime, life }
    // A Stream may be made from those responses, and not have touched them yet.
    const streams = !isBytes(source.answer.content)
    if (streams) this.responses = undefined
    const release = streams ? () => responses.forEach(releaseUnread) : undefined
    const made = new HttpResponse(source.answering(asker, { trailers: () => before?.trailers, release }))
    return Effect.succeed(latest === undefined ? made : made.standingFor(latest))
  }
}

const NO_RESPONSE = "a middleware must give a response, from next or from Middleware.respond"

const asStep =
  (middleware: Step): Step =>
  (request, inner) => {
    const invocation = new Invocation(request, inner)
    return invocation.run(middleware(request, (changed) => invocation.plan(changed)))
  }

/** No middleware is shown a request that is not valid. */
const check: Step = (request, next) => {
  try {
    encodeTarget(request.method, request.context.router.resolve(request.url).path)
    if (request.own.length > 0) toFields(request.own)
  } catch (error) {
    return request.refuse(error)
  }
  return next(request)
}

/** `further` is the middleware of a later place in the chain, which only the outer place has. */
export const middlewareSteps = (
  middleware: ReadonlyArray<unknown> = [],
  further?: ReadonlyArray<unknown>
): Array<Step> => {
  const stepAt = (each: unknown, at: number): Step =>
    passableFor(
      [...middleware.slice(at + 1), ...(further ?? [])],
      (further && (each as Bearer)[BARE]) ?? asStep(each as Step)
    )
  return middleware.length === 0 ? [] : [check, ...middleware.map(stepAt)]
}
