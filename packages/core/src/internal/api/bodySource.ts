/** Pulls a request body from a Stream, in a fiber that starts only when the server is ready for it. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { StreamError } from "../../Errors.js"
import type { RequestOptions } from "../../Exchange.js"
import type { Call } from "../call/call.js"
import type { Source } from "../call/upload.js"
import { toBytes, toTrailers } from "../message/wireRequest.js"
import { awaitRoom, feed } from "./exchange.js"

/** The lengths of Streams that this library made from whole bodies. */
export const knownSizes = new WeakMap<object, number>()

/** The Streams that this library made from something that can be read again, such as a Blob. */
export const repeatable = new WeakSet<object>()

export class BodySource<E, R> implements Source {
  /** Why the user's Stream or trailers failed. */
  failure: Cause.Cause<E> | undefined = undefined
  private fiber: Compat.Fiber<void, E> | undefined = undefined

  constructor(
    private readonly call: Call,
    private readonly body: Stream.Stream<string | Uint8Array, E, R>,
    private readonly trailers: RequestOptions<E, R>["trailers"],
    private readonly runtime: Compat.Runtime<R>
  ) {}

  get repeatable(): boolean {
    return repeatable.has(this.body)
  }

  start(): void {
    const { call, trailers } = this
    // A failure of the call is not this fiber's to report: it stops the upload, which interrupts the fiber.
    const room = Compat.catchAll(awaitRoom(call), () => Effect.never)
    const send = Compat.runForEachBatch(this.body, (chunk) =>
      Effect.suspend(() => {
        feed(call, (upload) => {
          for (const piece of chunk) upload.write(toBytes(piece))
        })
        return room
      })
    )
    const last = Effect.isEffect(trailers) ? trailers : Effect.succeed(trailers)
    const all = Effect.map(Effect.andThen(send, last), (fields) =>
      feed(call, (upload) => upload.end(toTrailers(fields)))
    )
    // The yield keeps the user's code from running inside the driver's callback.
    const fiber = call.route.env.fibers.fork(Effect.andThen(Compat.yieldNow, all), this.runtime)
    this.fiber = fiber
    fiber.addObserver((exit) => {
      if (Exit.isSuccess(exit) || this.fiber !== fiber) return
      this.failure = exit.cause
      const message = `${call.route.origin.label}: the request body failed`
      call.abort(
        new StreamError({ reason: "RequestBody", message, unprocessed: false, cause: Cause.squash(exit.cause) })
      )
    })
  }

  stop(): void {
    if (this.fiber !== undefined) this.call.route.env.fibers.interrupt(this.fiber)
    this.fiber = undefined
  }
}
