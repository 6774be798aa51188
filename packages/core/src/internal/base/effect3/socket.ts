/** The `Socket` of @effect/platform, which pushes each message to a handler. effect4/socket.ts has the same exports. */
import * as Platform from "@effect/platform/Socket"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Duplex, DuplexOptions, SocketReader } from "../portable.js"
import { keepingAsyncContext } from "./index.js"

export type { Socket, SocketError, WebSocketConstructor } from "@effect/platform/Socket"
/** For the keys of its services. */
export * as Keys from "@effect/platform/Socket"
export type { Duplex, DuplexOptions }

type Message = string | Uint8Array
// biome-ignore lint/suspicious/noConfusingVoidType: this is the platform's own type of a handler
type Handler<E, R> = (message: Message) => Effect.Effect<unknown, E, R> | void

const encoder = new TextEncoder()

const failure =
  (reason: Platform.SocketGenericError["reason"]) =>
  (cause: unknown): Platform.SocketError =>
    new Platform.SocketGenericError({ reason, cause })

const openFailure = (cause: unknown): Platform.SocketError =>
  failure(Predicate.isTagged(cause, "TimeoutError") ? "OpenTimeout" : "Open")(cause)

/** Gives every message to the handler, until they end or a handler fails. */
const dispatch = <E, R>(
  duplex: Duplex,
  handler: Handler<E, R>
): Effect.Effect<void, E | Platform.SocketError, R | Scope.Scope> =>
  Effect.gen(function* () {
    const handlers = yield* FiberSet.make<unknown, E>()
    const fork = yield* FiberSet.runtime(handlers)<R>()
    const oneFinished = Effect.unsafeMakeLatch()
    const nextFinish = Effect.suspend(() => {
      oneFinished.unsafeClose()
      return oneFinished.await
    })
    let running = 0
    const fewerThan = (count: number): Effect.Effect<void> =>
      Effect.suspend(() => (running < count ? Effect.void : Effect.zipRight(nextFinish, fewerThan(count))))
    const start = (message: Message): Effect.Effect<void> => {
      const handling = handler(message)
      if (!Effect.isEffect(handling)) return Effect.void
      running++
      fork(handling).addObserver(() => {
        running--
        oneFinished.unsafeOpen()
      })
      return fewerThan(duplex.mostHandlers)
    }
    const reading = Effect.gen(function* () {
      const outcome = yield* Effect.either(Stream.runForEach(Stream.mapError(duplex.incoming, failure("Read")), start))
      for (let progress = true; progress && running > 0; ) {
        progress = yield* Effect.raceFirst(Effect.as(fewerThan(running), true), Effect.as(duplex.handlerGrace, false))
      }
      // What arrived before a failure has now been handled.
      yield* outcome
    })
    yield* Effect.raceFirst(FiberSet.join(handlers), reading)
  })

/** Each `run` opens a Duplex, and closes it when it ends. */
export const toSocket = <E>(
  open: Effect.Effect<Duplex, E, Scope.Scope>,
  options?: DuplexOptions
): Effect.Effect<Platform.Socket> =>
  Effect.sync(() => {
    const closeCodeIsError = options?.closeCodeIsError ?? Platform.defaultCloseCodeIsError
    const isOpen = Effect.unsafeMakeLatch()
    let current: { readonly duplex: Duplex; readonly stopped: Deferred.Deferred<void> } | undefined

    const runRaw = <E2, R2>(handler: Handler<E2, R2>, run?: { readonly onOpen?: Effect.Effect<void> | undefined }) =>
      Effect.gen(function* () {
        const duplex = yield* Effect.mapError(open, openFailure)
        const stopped = yield* Deferred.make<void>()
        yield* Effect.addFinalizer(() =>
          Effect.sync(() => {
            if (current?.duplex !== duplex) return
            current = undefined
            isOpen.unsafeClose()
          })
        )
        current = { duplex, stopped }
        yield* isOpen.open
        if (run?.onOpen !== undefined) yield* run.onOpen
        yield* keepingAsyncContext(Effect.raceFirst(dispatch(duplex, handler), Deferred.await(stopped)))
        const { code, reason } = yield* Effect.mapError(duplex.closed, failure("Read"))
        if (closeCodeIsError(code)) yield* new Platform.SocketCloseError({ reason: "Close", code, closeReason: reason })
      }).pipe(Effect.scoped, Effect.interruptible)

    // As on the platform's own sockets, a write waits for a `run` to open one.
    const write = (chunk: Message | Platform.CloseEvent): Effect.Effect<void, Platform.SocketError> =>
      Effect.suspend(() => {
        if (current === undefined) return Effect.zipRight(keepingAsyncContext(isOpen.await), write(chunk))
        const { duplex, stopped } = current
        const sending = Platform.isCloseEvent(chunk)
          ? (duplex.close?.(chunk.code, chunk.reason) ??
            Effect.zipLeft(duplex.end, Deferred.succeed(stopped, undefined)))
          : duplex.write(chunk)
        return Effect.mapError(sending, failure("Write"))
      })

    return Platform.Socket.of({
      [Platform.TypeId]: Platform.TypeId,
      run: (handler, run) => runRaw((data) => handler(typeof data === "string" ? encoder.encode(data) : data), run),
      runRaw,
      writer: Effect.acquireRelease(Effect.succeed(write), () => current?.duplex.end ?? Effect.void)
    })
  })

/** Opens a platform Socket, and reads it to its end. */
export const readSocket = (socket: Platform.Socket, reader: SocketReader): Effect.Effect<void, Platform.SocketError> =>
  socket.runRaw((data) => reader.onData(data), { onOpen: reader.onOpen })

/** Closing the Scope is how a platform Socket finishes sending. */
export const writerOf = (
  socket: Platform.Socket
): Effect.Effect<(bytes: Uint8Array) => Effect.Effect<void, Platform.SocketError>, never, Scope.Scope> => socket.writer
