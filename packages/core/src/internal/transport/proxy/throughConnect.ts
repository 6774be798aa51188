import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Compat from "#effect"
import { type ConnectionError, StreamError } from "../../../Errors.js"
import type { ByteStream } from "../../../Socket.js"
import { detailOf } from "../../base/errors.js"
import { hostAndPort } from "../../http/origin.js"
import { awaitClose } from "../../protocol/closing.js"
import type { Loss, ResponseSink, Session, WireRequest } from "../../protocol/contract.js"
import { closedLocally } from "../../protocol/losses.js"
import type { Env } from "../link/env.js"
import type { Driver } from "../link/settings.js"
import { type Hop, hopFailure } from "./hops.js"

const ignore = (): void => {}

/** Asks an HTTP proxy for a tunnel, in whichever version it speaks. The session ends with the Scope, or a refusal. */
export const throughConnect = (
  env: Env,
  stream: ByteStream,
  driver: Driver,
  origin: string,
  hop: Hop,
  authority: string
): Effect.Effect<ByteStream, ConnectionError, Scope.Scope> =>
  Compat.scopeWith((scope) => {
    const scheme = hop.kind === "https" ? "https" : "http"
    const request: WireRequest = {
      method: "CONNECT",
      scheme,
      authority,
      path: authority,
      fields: hop.fields,
      length: undefined,
      body: undefined,
      streamed: false,
      upgrade: undefined,
      idempotent: false
    }
    let session: Session | undefined
    let carried: ByteStream | undefined

    const tunnel = Compat.callback<ByteStream, ConnectionError>((resume) => {
      let sent = false
      const fail = (cause: StreamError | Loss): void => {
        const what = `failed during CONNECT ${authority} (${detailOf(cause)})`
        resume(Effect.fail(hopFailure(origin, hop, what, { cause })))
      }
      const sink: ResponseSink = {
        onTunnel: (_status, _fields, opened) => {
          carried = opened
          resume(Effect.succeed(opened))
        },
        onResponse: (status) =>
          resume(
            Effect.fail(hopFailure(origin, hop, `answered CONNECT ${authority} with status ${status}`, { status }))
          ),
        onError: fail,
        onPush: () => undefined,
        onFirstByte: ignore,
        onInformational: ignore,
        onData: ignore,
        onEnd: ignore,
        onDrain: ignore,
        onRelease: ignore
      }
      const send = (): void => {
        if (sent || !session?.accepts(request)) return
        sent = true
        const wire = session.send(request, sink)
        if (wire instanceof StreamError) fail(wire)
      }
      session = driver.open(stream, {
        origin: hop.label,
        scheme,
        authority: hostAndPort(hop.host, hop.port),
        timers: env.timers,
        trace: env.tracer(hop.label),
        onAvailable: send,
        onRetiring: ignore,
        onClosed: fail
      })
      session.start()
      send()
    })
    // A tunnel that is closing in order needs its session until it has.
    const release = Effect.suspend(() => (carried === undefined ? Effect.void : awaitClose(carried))).pipe(
      Effect.map(() => session?.destroy(closedLocally(hop.label)))
    )
    return Effect.andThen(
      Scope.addFinalizer(scope, release),
      Effect.tapError(tunnel, () => release)
    )
  })
