/** Records a pool's exchanges as HAR 1.2, and replays a HAR through `MockSocket`. */
import type { ConnectionError, Middleware } from "@effect-gun/core"
import { checkOptions } from "@effect-gun/core/mock"
import * as Effect from "effect/Effect"
import type { Har } from "./internal/recording/har.js"
import { type Options, type ReplayOptions, readOptions, readReplayOptions } from "./internal/recording/options.js"
import { Recorder } from "./internal/recording/recorder.js"
import { replay } from "./internal/recording/replay.js"
import type { Routes } from "./internal/routes.js"

export type { Entry, Har } from "./internal/recording/har.js"
export type { Options, ReplayOptions } from "./internal/recording/options.js"

/** The exchanges that have passed through a middleware. */
export interface Recording {
  /**
   * Keeps each exchange, with its credentials replaced. In a pool's `attemptMiddleware` it sees each retry and redirect,
   * with the headers that are sent. In `middleware` it sees each call once.
   */
  readonly middleware: Middleware.Middleware
  /** The exchanges so far, in the order that they began. A body that has not ended is marked as cut short. */
  readonly har: Effect.Effect<Har>
}

/**
 * Starts an empty recording. Only invalid options fail this Effect.
 *
 * ```ts
 * const recording = yield* Recording.make()
 * const pool = yield* Pool.make({ attemptMiddleware: [recording.middleware] })
 * ```
 */
export const make = (options?: Options): Effect.Effect<Recording, ConnectionError> =>
  Effect.map(
    checkOptions(() => new Recorder(readOptions(options, ""))),
    (recorder) => ({ middleware: recorder.middleware, har: Effect.sync(() => recorder.toHar()) })
  )

/**
 * Routes for `MockSocket` that answer from a HAR, which is an object or the text or bytes of a file. A request gets
 * the answer that was recorded for it, or fails the test and names the nearest entry. This throws if it is given
 * anything that is not HAR, or invalid options.
 *
 * ```ts
 * const server = yield* MockSocket.makeServer(Recording.routes(readFileSync("orders.har"), { ignore: ["timestamp"] }))
 * ```
 */
export const routes = (har: unknown, options?: ReplayOptions): Routes => replay(har, readReplayOptions(options, ""))
