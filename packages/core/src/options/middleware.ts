/** How the types of a pool follow from the middleware that it is given. */
import type * as Effect from "effect/Effect"
import type { RequestError } from "../Errors.js"
import type { Middleware } from "../Middleware.js"

/** `ReturnType<typeof Pool.make>` puts this in place of a list. The key tells it from one, so that it adds no error. */
export type AnyMiddleware = ReadonlyArray<Middleware<unknown, unknown>> & {
  readonly "~any"?: never
  readonly length: number
}

/** Stands where no list is inferred, so that `Pool.make<R>` takes any `Pool.Options<R>`. */
export type NoMiddleware<R> = ReadonlyArray<Middleware<never, R>>

/** Each list keeps the types of its own members, so that they need no common annotation. */
export interface MiddlewareOptions<Outer, Inner> {
  /** Runs once for each request, outermost first: outside retries and redirects, and inside `failOnStatus`. */
  readonly middleware?: Outer | undefined
  /** Runs for each try and each redirect, outermost first, with the headers that will be sent. */
  readonly attemptMiddleware?: Inner | undefined
}

type Parts<One> = One extends (...given: never) => Effect.Effect<unknown, infer E, infer R> ? [E, R] : never

export type ErrorsOf<List extends AnyMiddleware> = "~any" extends keyof List
  ? never
  : Exclude<Parts<List[number]>[0], RequestError>

export type ServicesOf<List extends AnyMiddleware> = Parts<List[number]>[1]
