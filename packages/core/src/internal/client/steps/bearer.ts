/** A bearer token that is kept until a 401, and then got again once for all the requests that had it. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as Compat from "#effect"
import { Invalid } from "../../base/errors.js"
import { lend } from "../../base/runtime/lentServices.js"
import { checkPairs, type Pairs } from "../../http/headerPairs.js"
import type { Request } from "../request/request.js"
import { sourceOf } from "../response/made.js"
import type { HttpResponse } from "../response/response.js"
import type { Next, Sent, Step } from "./step.js"
import { Task } from "./task.js"

let lastId = 0

/** Throws `Invalid`. */
const headerOf = (token: unknown): Pairs => {
  const text = Redacted.isRedacted(token) ? Redacted.value(token) : token
  if (typeof text !== "string" || text === "") throw new Invalid("the token of Middleware.bearer must be a string")
  return checkPairs([["authorization", `Bearer ${text}`]])
}

/** After a redirect that turned it into a GET, the request itself has been acted on. */
const canRepeat = (request: Request, response: HttpResponse): boolean =>
  request.canBeSent &&
  (!response.redirected || request.isIdempotent || sourceOf(response).request.method === request.method)

export const makeBearer = (token: Effect.Effect<unknown, unknown>): Step => {
  /** In the context of the token's own Effect, whose requests must not wait for it. What it leaves running may. */
  const Refreshing = Compat.key<() => boolean>(`effect-gun/Refreshing/${++lastId}`)
  /** Gives the header. Which one a request used says whether its 401 is news. */
  let current: Task<Pairs, unknown> | undefined

  const refresh = (request: Request): Task<Pairs, unknown> => {
    const isRunning = (): boolean => task.exit === undefined
    const task: Task<Pairs, unknown> = new Task(
      "the token Effect of Middleware.bearer",
      Effect.flatMap(Effect.provideService(token, Refreshing, isRunning), (given) => {
        try {
          return Effect.succeed(headerOf(given))
        } catch (error) {
          return request.refuse(error)
        }
      }),
      (start) => lend(Context.make(Refreshing, isRunning), start)
    )
    return task
  }

  const send = (request: Request, next: Next, isRepeat: boolean): Sent => {
    if (current === undefined || (current.exit === undefined ? current.abandoned : Exit.isFailure(current.exit))) {
      current = refresh(request)
    }
    const used = current
    const sent = Effect.flatMap(used.exit ?? Effect.flatten(used.await(request)), (header) =>
      next(request.adding(header))
    )
    if (isRepeat) return sent
    return Effect.flatMap(sent, (response) => {
      // Another origin was not shown the token, so its 401 says nothing of it.
      if (response.status !== 401 || (response.redirected && !request.context.isHome(response.url))) {
        return Effect.succeed(response)
      }
      if (current === used) current = undefined
      if (!canRepeat(request, response)) return Effect.succeed(response)
      sourceOf(response).cancel()
      return send(request, next, true)
    })
  }

  return (request, next) =>
    Effect.flatMap(Effect.context<never>(), (context) => {
      const passes =
        Option.getOrUndefined(Context.getOption(context, Refreshing))?.() ||
        request.isAbroad ||
        request.own.some(([name]) => name === "authorization") ||
        !request.context.isHome(request.url)
      return passes ? next(request) : send(request, next, false)
    })
}
