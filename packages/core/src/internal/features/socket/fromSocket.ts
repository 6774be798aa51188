/** A platform Socket as a ByteStream. */
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import * as Compat from "#effect"
import * as Platform from "#effect/socket"
import type { ByteStream } from "../../../Socket.js"
import { concat, encodeUtf8 } from "../../base/bytes.js"
import { Signal } from "../../base/runtime/signal.js"
import { awaitClose, FlushingStream } from "../../protocol/closing.js"

const HIGH_WATER = 64 * 1024
const MAX_UNREAD = 64 * 1024 * 1024

class AdaptedStream extends FlushingStream {
  private readonly changed = new Signal()
  private outbox: Array<Uint8Array> = []
  private unsent = 0
  private ending = false
  private ended = false
  /** The bytes that have arrived since the reader paused. */
  private excess: number | undefined = undefined

  /** The next bytes to send, or undefined after the last. */
  readonly outgoing = this.changed.until(() => {
    if (this.outbox.length > 0) return Effect.succeed(concat(this.outbox.splice(0)))
    return this.ending || this.gone ? Effect.succeed(undefined) : undefined
  })

  readonly room = this.changed.until(() => (this.excess === undefined ? Effect.void : undefined))

  readonly released = this.changed.until(() => (this.gone ? Effect.void : undefined))

  write(bytes: Uint8Array): boolean {
    if (this.gone || this.ending) return false
    this.outbox.push(bytes)
    this.unsent += bytes.length
    this.changed.notify()
    return this.unsent < HIGH_WATER
  }

  sent(size: number): void {
    const wasFull = this.unsent >= HIGH_WATER
    this.unsent -= size
    if (wasFull && this.unsent < HIGH_WATER) this.receiveDrain()
  }

  arrived(bytes: Uint8Array): void {
    if (this.excess !== undefined) this.excess += bytes.length
    if ((this.excess ?? 0) <= MAX_UNREAD) this.receive(bytes)
    else
      this.receiveClose(new Error(`the reader fell ${MAX_UNREAD} bytes behind a platform Socket, which cannot pause`))
  }

  end(): void {
    this.ending = true
    this.changed.notify()
  }

  /** The writer has sent everything, and has been closed. */
  finished(): void {
    this.ended = true
    this.changed.notify()
  }

  /** A platform Socket stops writing when its peer ends, so bytes that are still queued then are lost. */
  stopped(): void {
    this.receiveEnd()
    const lost = this.unsent > 0
    this.receiveClose(lost ? new Error("the platform Socket closed before all that was written had left") : undefined)
  }

  holdProcess(): void {}

  protected whenSent(sent: () => void): void {
    const check = (): void => {
      if (!this.ended) return
      stop()
      sent()
    }
    const stop = this.changed.watch(check)
    check()
  }

  protected setReading(reading: boolean): void {
    this.excess = reading ? undefined : 0
    this.changed.notify()
  }

  protected release(): void {
    this.changed.notify()
  }
}

export const adaptSocket = (socket: Platform.Socket): Effect.Effect<ByteStream, Platform.SocketError, Scope.Scope> =>
  Effect.gen(function* () {
    const stream = new AdaptedStream()
    const opened = yield* Deferred.make<void, Platform.SocketError>()

    // Closing the writer's Scope is how a platform Socket finishes sending.
    const writing = Effect.scoped(
      Effect.gen(function* () {
        const write = yield* Platform.writerOf(socket)
        for (let bytes = yield* stream.outgoing; bytes !== undefined; bytes = yield* stream.outgoing) {
          yield* write(bytes)
          stream.sent(bytes.length)
        }
      })
    ).pipe(Effect.map(() => stream.finished()))
    const reading = Platform.readSocket(socket, {
      onOpen: Effect.asVoid(Deferred.succeed(opened, undefined)),
      onData: (data) => stream.arrived(typeof data === "string" ? encodeUtf8(data) : data),
      room: stream.room
    })
    const running = Effect.raceFirst(Effect.raceFirst(reading, Effect.andThen(writing, Effect.never)), stream.released)

    const fiber = yield* Compat.forkDaemon(Effect.interruptible(running))
    fiber.addObserver((exit) => {
      Compat.settleDeferred(opened, Exit.asVoid(exit))
      if (Exit.isSuccess(exit)) stream.stopped()
      else stream.receiveClose(Cause.squash(exit.cause))
    })
    yield* Effect.addFinalizer(() =>
      Effect.andThen(
        stream.isClosing ? awaitClose(stream) : Effect.sync(() => stream.destroy()),
        Compat.keepingAsyncContext(Fiber.interrupt(fiber))
      )
    )
    yield* Compat.keepingAsyncContext(Effect.interruptible(Deferred.await(opened)))
    return stream
  }).pipe(Effect.uninterruptible)
