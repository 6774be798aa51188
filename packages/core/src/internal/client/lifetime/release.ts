/** Releases a response that nobody is going to read. */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Compat from "#effect"
import type { Response } from "../../../Exchange.js"
import { soon } from "../../base/runtime/eventLoop.js"
import { Call } from "../../transport/call/call.js"
import { sourceOf } from "../response/response.js"
import type { ResponseSource } from "../response/source.js"

let dropped: FinalizationRegistry<ResponseSource> | undefined

/** Cancels a response that its user has only let go of. An upload that the server has accepted goes on. */
export const letGo = (source: ResponseSource): void => (source instanceof Call ? source.letGo() : source.cancel())

/**
 * Cancels a body that is still arriving once `handle` has been collected. Each reader holds the handle until it has
 * begun, and after that it answers for the body itself.
 */
export const releaseWhenDropped = (handle: object, source: ResponseSource): void => {
  if (!source.isArriving) return
  dropped ??= new FinalizationRegistry((unread) => unread.body.hasReader || letGo(unread))
  dropped.register(handle, source, source)
  source.body.watch({ seesWire: true, onEnd: () => dropped?.unregister(source) })
}

/** The response's new holder answers for it from here on. */
export const handOver = (source: ResponseSource): void => void dropped?.unregister(source)

/** Cancels a body that is still arriving when the Scope closes. One that ends sooner leaves nothing in the Scope. */
const releaseWith = (scope: Scope.Scope, source: ResponseSource): Effect.Effect<void> =>
  Effect.flatMap(Compat.forkScope(scope), (own) => {
    const release = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<unknown> =>
      Effect.sync(() => source.isArriving && (Exit.isSuccess(exit) ? letGo(source) : source.cancel()))
    const onEnd = (): void => soon(() => Effect.runFork(Scope.close(own, Exit.void)))
    return Effect.map(Scope.addFinalizerExit(own, release), () => void source.body.watch({ seesWire: true, onEnd }))
  })

export const scopedResponse = <A extends Response, E, R>(
  request: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R | Scope.Scope> =>
  Compat.scopeWith((scope) =>
    Effect.uninterruptibleMask((restore) =>
      Effect.tap(restore(request), (response) => {
        const source = sourceOf(response)
        return source.isArriving ? releaseWith(scope, source) : Effect.void
      })
    )
  )
