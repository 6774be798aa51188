import * as Socket from "@effect/platform/Socket"
import { Fibers, Timers } from "@effect-gun/core/protocol"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as FiberSet from "effect/FiberSet"
import * as Scope from "effect/Scope"
import type { Message } from "../Frame.js"
import type { WebSocket } from "../WebSocket.js"

/** Handlers run side by side, as on the platform's own sockets. Reading waits while this many are unfinished. */
const MOST_HANDLERS = 1024
/** After the last message, how long to wait for the next handler to finish. One that awaits a message never would. */
const HANDLER_GRACE_MILLIS = 5000

// biome-ignore lint/suspicious/noConfusingVoidType: this is the platform's own type of a handler
type Handler<A, E, R> = (message: A) => Effect.Effect<unknown, E, R> | void

interface RunOptions {
  readonly onOpen?: Effect.Effect<void> | undefined
}

const encoder = new TextEncoder()

const failure = (reason: Socket.SocketGenericError["reason"], cause: unknown): Socket.SocketError =>
  new Socket.SocketGenericError({ reason, cause })

const openFailure = (cause: unknown): Socket.SocketError =>
  failure((cause as { readonly _tag?: unknown } | undefined)?._tag === "TimeoutError" ? "OpenTimeout" : "Open", cause)

/** Gives every message to the handler, until the socket ends or a handler fails. */
const dispatch = <E, R>(socket: WebSocket, handler: Handler<Message, E, R>): Effect.Effect<void, E, R | Scope.Scope> =>
  Effect.gen(function* () {
    const handlers = yield* FiberSet.make<unknown, E>()
    const fork = yield* FiberSet.runtime(handlers)<R>()
    const room = Effect.unsafeMakeLatch(true)
    const timers = new Timers(yield* Effect.clock, new Fibers(yield* Effect.runtime<never>()))
    yield* Effect.addFinalizer(() => Effect.sync(() => timers.close()))
    const stuck = Effect.unsafeMakeLatch(false)
    const grace = timers.deadline(() => stuck.unsafeOpen())
    let running = 0
    const start = (message: Message): Effect.Effect<void> => {
      const handling = handler(message)
      if (!Effect.isEffect(handling)) return Effect.void
      if (++running >= MOST_HANDLERS) room.unsafeClose()
      fork(handling).addObserver(() => {
        if (running-- === MOST_HANDLERS) room.unsafeOpen()
        if (grace.isSet) grace.set(HANDLER_GRACE_MILLIS)
      })
      return room.await
    }
    const reading = Effect.gen(function* () {
      for (let next = yield* Effect.either(socket.receive); Either.isRight(next); ) {
        yield* start(next.right)
        next = yield* Effect.either(socket.receive)
      }
      grace.set(HANDLER_GRACE_MILLIS)
      yield* Effect.raceFirst(FiberSet.awaitEmpty(handlers), stuck.await)
    })
    yield* Effect.raceFirst(FiberSet.join(handlers), reading)
  })

export const platformSocket = <E, R>(
  open: Effect.Effect<WebSocket, E, R>,
  options?: { readonly closeCodeIsError?: ((code: number) => boolean) | undefined }
): Effect.Effect<Socket.Socket, never, Exclude<R, Scope.Scope>> =>
  Effect.map(Effect.context<Exclude<R, Scope.Scope>>(), (context) => {
    const closeCodeIsError = options?.closeCodeIsError ?? Socket.defaultCloseCodeIsError
    const isOpen = Effect.unsafeMakeLatch(false)
    let current: WebSocket | undefined

    const runRaw = <E2, R2>(handler: Handler<Message, E2, R2>, runOptions?: RunOptions) =>
      Effect.gen(function* () {
        const opening = Scope.extend(open, yield* Effect.scope)
        const socket = yield* Effect.mapError(
          Effect.mapInputContext(opening, (own: Context.Context<never>) => Context.merge(own, context)),
          openFailure
        )
        yield* Effect.addFinalizer(() =>
          Effect.sync(() => {
            if (current !== socket) return
            current = undefined
            isOpen.unsafeClose()
          })
        )
        current = socket
        yield* isOpen.open
        if (runOptions?.onOpen !== undefined) yield* runOptions.onOpen
        yield* dispatch(socket, handler)
        const { code, reason } = yield* Effect.mapError(socket.closed, (cause) => failure("Read", cause))
        if (closeCodeIsError(code)) yield* new Socket.SocketCloseError({ reason: "Close", code, closeReason: reason })
      }).pipe(Effect.scoped, Effect.interruptible)

    // As on the platform's own sockets, a write waits for a `run` to open one.
    const write = (chunk: Message | Socket.CloseEvent): Effect.Effect<void, Socket.SocketError> =>
      Effect.suspend(() => {
        if (current === undefined) return Effect.zipRight(isOpen.await, write(chunk))
        const sending = Socket.isCloseEvent(chunk) ? current.close(chunk.code, chunk.reason) : current.send(chunk)
        return Effect.mapError(sending, (cause) => failure("Write", cause))
      })

    return Socket.Socket.of({
      [Socket.TypeId]: Socket.TypeId,
      run: (handler, runOptions) =>
        runRaw((message) => handler(typeof message === "string" ? encoder.encode(message) : message), runOptions),
      runRaw,
      writer: Effect.succeed(write)
    })
  })
