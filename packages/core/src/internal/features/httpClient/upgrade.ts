/**
 * A request that asks to switch protocols. It goes down the chain like any other, so it has the pool's headers, cookies
 * and middleware. The connection of a 101 waits here until a Socket's reader takes it, or the request is aborted.
 */

import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Compat from "#effect"
import type { Duplex } from "#effect/socket"
import type { StreamError } from "../../../Errors.js"
import type { ByteStream } from "../../../Socket.js"
import type { Upgrade } from "../../client/request/request.js"

import type { ResponseSource } from "../../client/response/source.js"
import { makeTunnel } from "../../client/tunnel/tunnel.js"
import { FieldList } from "../../http/fields.js"
import type { Env } from "../../transport/link/env.js"
import { duplexOf } from "../socket/toSocket.js"

export type TakeOver = Effect.Effect<Duplex, StreamError, Scope.Scope>

export class PendingUpgrade implements Upgrade {
  /** A middleware may send the request more than once. */
  private readonly switched = new Map<ResponseSource, ByteStream>()
  /** The tunnel's Scope, once a reader has opened one. */
  private scope: Compat.CloseableScope | undefined = undefined

  constructor(
    readonly protocol: string,
    private readonly signal: AbortSignal,
    private readonly env: Env
  ) {}

  onSwitched(source: ResponseSource, stream: ByteStream): void {
    this.switched.set(source, stream)
    if (this.signal.aborted) this.abort()
    else this.signal.addEventListener("abort", this.abort)
  }

  /** Closes every connection but that of the response which the caller gets, and gives the way to take that one. */
  settle(answer?: ResponseSource): TakeOver | undefined {
    for (const [source, stream] of this.switched) {
      if (source === answer) continue
      this.switched.delete(source)
      stream.destroy()
    }
    return answer !== undefined && this.switched.has(answer) ? Effect.suspend(() => this.open(answer)) : undefined
  }

  private readonly abort = (): void => {
    this.settle()
    if (this.scope !== undefined) this.env.fibers.fork(Scope.close(this.scope, Compat.interrupted))
  }

  private open(source: ResponseSource): TakeOver {
    const stream = this.switched.get(source)
    if (stream === undefined || source.error !== undefined) {
      return Effect.fail(source.streamError("Consumed", "the upgraded connection has been read or closed already"))
    }
    const { timers, farewells } = this.env
    const { status, fields, label: origin, remoteAddress } = source
    const headers = new FieldList(fields)
    const accepted = { status, headers, stream, origin, timers, farewells, remoteAddress, timings: undefined }
    const opened = Effect.gen(Compat.self(this), function* () {
      this.switched.delete(source)
      yield* Effect.addFinalizer(() => Effect.sync(() => this.signal.removeEventListener("abort", this.abort)))
      this.scope = yield* Compat.scopeWith(Compat.forkScope)
      return duplexOf(yield* Compat.inScope(makeTunnel(accepted), this.scope))
    })
    return Effect.uninterruptible(opened)
  }
}
