/** Tells our errors from others, and copies them with more facts. */

import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Compat from "#effect"
import { ConnectionError, DETAIL, DownError, type RequestError, StreamError, TimeoutError } from "../../Errors.js"
import { errorsIn, isError } from "./realms.js"

/** Thrown by the checks on a user's input, and turned into a typed error by the function that the user called. */
export class Invalid extends Error {}

/** The text of any thrown value. */
export const describe = (cause: unknown): string => (isError(cause) ? cause.message : String(cause))

/** The same without the origin and the request, to quote in a message that names those already. */
export const detailOf = (cause: unknown): string =>
  (cause as { [DETAIL]?: string } | undefined)?.[DETAIL] ?? describe(cause)

/** The error of a check on a user's input. Anything other than `Invalid` is a defect, and is thrown on. */
export const invalidRequest = (origin: string | undefined, error: unknown, unprocessed = true): StreamError => {
  if (!(error instanceof Invalid)) throw error
  const { message: detail, cause } = error
  return new StreamError({
    reason: "InvalidRequest",
    origin,
    detail,
    unprocessed,
    ...(cause !== undefined && { cause })
  })
}

/** Runs checks on options, and fails with the `Invalid` that they throw. */
export const checkOptions = <A>(check: () => A, origin?: string): Effect.Effect<A, ConnectionError> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(check())
    } catch (error) {
      if (!(error instanceof Invalid)) throw error
      return Effect.fail(
        new ConnectionError({ reason: "InvalidOptions", origin, detail: error.message, unprocessed: true })
      )
    }
  })

export const isRequestError = (error: unknown): error is RequestError =>
  error instanceof StreamError ||
  error instanceof ConnectionError ||
  error instanceof DownError ||
  error instanceof TimeoutError

export const requestErrorIn = (cause: Cause.Cause<unknown>): RequestError | undefined => {
  const error = Option.getOrUndefined(Compat.failureOption(cause))
  return isRequestError(error) ? error : undefined
}

const MOST_CAUSES = 8

/** An error and its causes, outermost first. Of an AggregateError's, the last counts. */
export const causesOf = (error: unknown): Array<Error & { readonly code?: unknown }> => {
  const causes: Array<Error> = []
  for (let each = error; isError(each) && causes.length < MOST_CAUSES; each = each.cause ?? errorsIn(each).at(-1))
    causes.push(each)
  return causes
}

/** Until its `stack` is first read, an error holds the receiver and the closure of every frame, and so the whole request. */
export const withoutFrames = <E>(error: E): E => {
  for (const each of causesOf(error)) void each.stack
  return error
}

/**
 * Makes an error with no frames in its stack. Those would all be ours and Effect's, and capturing them costs several times
 * what a whole request does, just when an overloaded client has thousands of requests to fail.
 */
export const stackless = <E>(make: () => E): E => {
  const limit: unknown = Reflect.get(Error, "stackTraceLimit")
  Reflect.set(Error, "stackTraceLimit", 0)
  try {
    return make()
  } finally {
    Reflect.set(Error, "stackTraceLimit", limit)
  }
}

/** A copy of an error with some facts changed, and its message made anew from them. */
export const amended = <E extends RequestError>(error: E, changes: object): E => {
  const Same = error.constructor as new (fields: object) => E
  const fields = { ...error, detail: detailOf(error), cause: withoutFrames(error.cause), ...changes }
  return stackless(() => new Same(fields))
}

/** The same error, where every later request would fail so too. */
export const forGood = <E extends RequestError>(error: E): E => amended(error, { forGood: true })

export const withUnprocessed = <E extends RequestError>(error: E, unprocessed: boolean): E =>
  amended(error, { unprocessed })

/** Any failure, as that of a request of which an earlier attempt may have run. */
export const mayHaveRun = <E>(error: E): E =>
  isRequestError(error) && error.unprocessed ? withUnprocessed(error, false) : error

/** The same error, as that of one request. `path` has no query. */
export const ofRequest = <E extends RequestError>(error: E, method: string, path: string): E =>
  error.method === undefined ? amended(error, { method, path }) : error
