/** Pulls a request body from a Stream, in a fiber that starts only when the server is ready for it. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { RequestError } from "../../../Errors.js"
import type { RequestOptions } from "../../../Exchange.js"
import { invalidRequest } from "../../base/errors.js"
import { toBytes, toTrailers } from "../../http/wireRequest.js"
import type { Call } from "../../transport/call/call.js"
import type { Upload, UploadSource } from "../../transport/call/upload.js"
import { failureOf, waitOn } from "../response/source.js"
import { UnreadableBody, whyUnreadable } from "./body.js"

/** Hands the user's input to an upload. Input that is invalid ends the call, so that half a body is never sent as whole. */
export const feed = (call: Call, action: (upload: Upload) => void): void => {
  try {
    if (call.upload !== undefined) action(call.upload)
  } catch (error) {
    call.abort(invalidRequest(call.label, error, !call.isWritten))
  }
}

const pollRoom = ({ upload }: Call): Effect.Effect<boolean> | undefined =>
  upload?.hasRoom === false ? undefined : Effect.succeed(upload?.wasStopped === false)

/** Gives whether more of the body is wanted. */
export const awaitRoom = (call: Call): Effect.Effect<boolean, RequestError> =>
  call.changed.until(() => failureOf(call) ?? pollRoom(call), waitOn(call, "timeout"))

export class BodySource<E, R> implements UploadSource {
  /** Why the user's Stream or trailers failed. */
  failure: Cause.Cause<E> | undefined = undefined
  private fiber: Compat.Fiber<void, E> | undefined = undefined

  constructor(
    private readonly call: Call,
    private readonly body: Stream.Stream<string | Uint8Array, E, R>,
    readonly repeatable: boolean,
    private readonly trailers: RequestOptions<E, R>["trailers"],
    private readonly runtime: Compat.Runtime<R>
  ) {}

  start(): void {
    const { call, trailers } = this
    // A fiber that was stopped for a replay can run once more before it is interrupted.
    const give = (action: (upload: Upload) => void): void => void (this.fiber === fiber && feed(call, action))
    // A failure of the call is not this fiber's to report: it stops the upload, which interrupts the fiber.
    const room = Compat.catchAll(
      call.changed.until(() => pollRoom(call), { timeout: call.waitTimeout("timeout") }),
      () => Effect.never
    )
    const send = Compat.runForEachBatch(this.body, (pieces) => {
      give((upload) => {
        for (const piece of pieces) upload.write(toBytes(piece))
      })
      return call.upload?.hasRoom ? Effect.void : room
    })
    const last = Effect.isEffect(trailers) ? trailers : Effect.succeed(trailers)
    const all = Effect.map(Effect.andThen(send, last), (fields) => give((upload) => upload.end(toTrailers(fields))))
    // The yield keeps the user's code from running inside the driver's callback.
    const fiber: Compat.Fiber<void, E> = call.route.env.fibers.fork(Effect.andThen(Compat.yieldNow, all), this.runtime)
    this.fiber = fiber
    fiber.addObserver((exit) => {
      if (Exit.isSuccess(exit) || this.fiber !== fiber) return
      let cause = Cause.squash(exit.cause)
      if (cause instanceof UnreadableBody) cause = cause.cause
      else this.failure = exit.cause
      call.abort(call.streamError("RequestBody", whyUnreadable(cause), cause))
    })
  }

  stop(): void {
    if (this.fiber !== undefined) this.call.route.env.fibers.interrupt(this.fiber)
    this.fiber = undefined
  }
}
