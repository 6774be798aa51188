/** A tunnel as a platform Socket. */
import * as Platform from "@effect/platform/Socket"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Tunnel } from "../../Tunnel.js"
import { Signal } from "../signal.js"

/** Handlers run concurrently, as the platform's own do. Past this many, reading waits for them. */
const MAX_HANDLERS = 256

const failure =
  (reason: "Open" | "Read" | "Write") =>
  (cause: unknown): Platform.SocketError =>
    new Platform.SocketGenericError({ reason, cause })

export const tunnelAsSocket = <E, R>(
  open: Effect.Effect<Tunnel, E, R>
): Effect.Effect<Platform.Socket, never, Exclude<R, Scope.Scope>> =>
  Effect.map(Effect.context<Exclude<R, Scope.Scope>>(), (context) => {
    const changed = new Signal()
    let current: { readonly tunnel: Tunnel; readonly closed: Deferred.Deferred<void> } | undefined

    const run: Platform.Socket["run"] = <A, E2, R2>(
      // biome-ignore lint/suspicious/noConfusingVoidType: this is the platform's signature
      handler: (bytes: Uint8Array) => Effect.Effect<A, E2, R2> | void,
      options?: { readonly onOpen?: Effect.Effect<void> | undefined }
    ) =>
      Effect.scopedWith((scope) =>
        Effect.gen(function* () {
          const tunnel = yield* Effect.mapError(Effect.provide(Scope.extend(open, scope), context), failure("Open"))
          const handlers = yield* Scope.extend(FiberSet.make<A, E2>(), scope)
          const fork = yield* FiberSet.runtime(handlers)<R2>()
          const slots = yield* Effect.makeSemaphore(MAX_HANDLERS)
          const closed = yield* Deferred.make<void>()
          yield* Scope.addFinalizer(
            scope,
            Effect.sync(() => {
              current = undefined
            })
          )
          current = { tunnel, closed }
          changed.notify()
          if (options?.onOpen) yield* options.onOpen

          const handle = (bytes: Uint8Array): Effect.Effect<void> =>
            Effect.map(slots.take(1), () => {
              const result = handler(bytes)
              fork(
                Effect.ensuring(Effect.isEffect(result) ? result : (Effect.void as Effect.Effect<A>), slots.release(1))
              )
            })
          // What arrived before a failure is handled before the failure ends the run.
          const reading = Stream.runForEach(Stream.mapError(tunnel.stream, failure("Read")), handle).pipe(
            Effect.either,
            Effect.zipLeft(FiberSet.awaitEmpty(handlers)),
            Effect.flatten
          )
          yield* Effect.raceFirst(Effect.raceFirst(FiberSet.join(handlers), reading), Deferred.await(closed))
        })
      )

    const write = (chunk: Uint8Array | string | Platform.CloseEvent): Effect.Effect<void, Platform.SocketError> =>
      changed.until(() => {
        if (current === undefined) return undefined
        if (Platform.isCloseEvent(chunk))
          return Effect.zipLeft(current.tunnel.end, Deferred.succeed(current.closed, undefined))
        return Effect.mapError(current.tunnel.write(chunk), failure("Write"))
      })

    return Platform.Socket.of({
      [Platform.TypeId]: Platform.TypeId,
      run,
      runRaw: run,
      writer: Effect.acquireRelease(Effect.succeed(write), () => current?.tunnel.end ?? Effect.void)
    })
  })
