/**
 * The `Socket` of effect/socket, whose reader pulls, and is told of every close by a failure. effect3/socket.ts has the
 * same exports, and says what they are for. The module is unstable, so it is used under the rule in http.ts.
 */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Predicate from "effect/Predicate"
import * as Pull from "effect/Pull"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as Platform from "effect/socket/Socket"
import type { Duplex, DuplexOptions, SocketReader } from "../portable.js"

export type { Socket, SocketError, WebSocketConstructor } from "effect/socket/Socket"
export * as Keys from "effect/socket/Socket"
export type { Duplex, DuplexOptions }

const NORMAL = 1000
const ABNORMAL = 1006

const failure = (reason: Platform.SocketErrorReason): Platform.SocketError => new Platform.SocketError({ reason })

const readFailure = (cause: unknown): Platform.SocketError => failure(new Platform.SocketReadError({ cause }))

const openFailure = (cause: unknown): Platform.SocketError =>
  failure(
    new Platform.SocketOpenError({ kind: Predicate.isTagged(cause, "TimeoutError") ? "Timeout" : "Unknown", cause })
  )

const closeFailure = (code: number, closeReason?: string): Platform.SocketError =>
  failure(new Platform.SocketCloseError({ code, closeReason }))

/** Each `reader` opens a Duplex in its Scope. A close that `closeCodeIsError` excuses is reported as a normal one. */
export const toSocket = <E>(
  open: Effect.Effect<Duplex, E, Scope.Scope>,
  options?: DuplexOptions
): Effect.Effect<Platform.Socket> =>
  Effect.sync(() => {
    const isOpen = Latch.makeUnsafe()
    let current:
      | { readonly duplex: Duplex; readonly stopped: Deferred.Deferred<never, Platform.SocketError> }
      | undefined

    const reader = Effect.gen(function* () {
      const duplex = yield* Effect.mapError(open, openFailure)
      const next = yield* Stream.toPull(Stream.mapError(duplex.incoming, readFailure))
      const stopped = Deferred.makeUnsafe<never, Platform.SocketError>()
      yield* Effect.addFinalizer(() => {
        if (current?.duplex === duplex) {
          current = undefined
          isOpen.closeUnsafe()
        }
        return Deferred.fail(stopped, closeFailure(ABNORMAL))
      })
      current = { duplex, stopped }
      yield* isOpen.open
      const ended = Effect.flatMap(Effect.mapError(duplex.closed, readFailure), ({ code, reason }) =>
        Effect.fail(closeFailure(options?.closeCodeIsError?.(code) === false ? NORMAL : code, reason))
      )
      // Closing the Scope must fail a pull that is waiting, even if the Duplex belongs to another.
      const pull = Effect.raceFirst(
        Deferred.await(stopped),
        Pull.catchDone(next, () => ended)
      )
      return { pull, upgrade: Platform.SocketUpgradeError.unsupported }
    })

    // As on Effect's own sockets, a write waits for a reader to open one.
    const write: Platform.Writer["write"] = (chunk) =>
      Effect.suspend(() => {
        if (current === undefined) return isOpen.whenOpen(write(chunk))
        const { duplex, stopped } = current
        const sending = Platform.isCloseEvent(chunk)
          ? (duplex.close?.(chunk.code, chunk.reason) ??
            Effect.tap(duplex.end, Deferred.fail(stopped, closeFailure(chunk.code, chunk.reason))))
          : duplex.write(chunk)
        return Effect.mapError(sending, (cause) => failure(new Platform.SocketWriteError({ cause })))
      })
    const writer: Platform.Writer = { write, writeAll: (chunks) => Effect.forEach(chunks, write, { discard: true }) }

    return Platform.make({
      reader,
      writer: Effect.acquireRelease(Effect.succeed(writer), () => current?.duplex.end ?? Effect.void)
    })
  })

export const readSocket = (socket: Platform.Socket, reader: SocketReader): Effect.Effect<void, Platform.SocketError> =>
  Effect.gen(function* () {
    const { pull } = yield* socket.reader
    yield* reader.onOpen
    while (true) {
      for (const data of yield* pull) reader.onData(data)
      yield* reader.room
    }
  }).pipe(
    Effect.scoped,
    Effect.catch((error) =>
      error.reason._tag === "SocketCloseError" && error.reason.code === NORMAL ? Effect.void : Effect.fail(error)
    )
  )

export const writerOf = (
  socket: Platform.Socket
): Effect.Effect<(bytes: Uint8Array) => Effect.Effect<void, Platform.SocketError>, never, Scope.Scope> =>
  Effect.map(socket.writer, (writer) => (bytes) => writer.write(bytes))
