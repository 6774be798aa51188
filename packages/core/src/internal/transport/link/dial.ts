/** One attempt to connect, in a Scope of its own and under `connectTimeout`. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import * as Compat from "#effect"
import { ConnectionError, DownError, TimeoutError } from "../../../Errors.js"
import type { TlsOptions } from "../../../Socket.js"
import { amended, describe, detailOf } from "../../base/errors.js"
import { parentSpanOf } from "../../base/runtime/tracing.js"
import type { Origin } from "../../http/origin.js"
import { isCertificateRefusal } from "../../protocol/losses.js"
import type { Env, OnPhase } from "./env.js"
import { asksForHttp1, proxiesOverHttp1 } from "./http1Fallback.js"
import { withLatestTls } from "./rotatingTls.js"
import type { TlsEffect } from "./tlsSettings.js"
import { openTransport, type Plan, type Transport } from "./transport.js"

export type ConnectFailure = ConnectionError | TimeoutError

export interface Dialed extends Transport {
  /** Owns the socket, and the tunnels on it. */
  readonly scope: Compat.CloseableScope
}

export const closeScope = (env: Env, scope: Compat.CloseableScope): void =>
  void env.fibers.fork(Effect.uninterruptible(Scope.close(scope, Exit.void)))

const failureOf = (origin: Origin, cause: Cause.Cause<ConnectionError>): ConnectionError =>
  Option.getOrElse(Compat.failureOption(cause), () => {
    const defect = Cause.squash(cause)
    const detail = `could not connect (${describe(defect)})`
    return new ConnectionError({
      reason: "Unreachable",
      origin: origin.label,
      detail,
      unprocessed: true,
      cause: defect
    })
  })

const NO_TLS: TlsOptions = {}

type CallerRuntime = Compat.Runtime<never> | undefined
type Done = (result: Dialed | ConnectFailure) => void

const attemptOnce = (env: Env, plan: Plan, asker: CallerRuntime, done: Done): (() => void) => {
  const { origin } = plan
  const { connectTimeout, tls } = env.settings
  const trace = env.tracer(origin.label)
  let scope: Compat.CloseableScope | undefined
  let settled = false
  let timedOut: TimeoutError | undefined
  let awaitsTls = origin.scheme === "https" && Effect.isEffect(tls)

  const abandon = (): void => {
    if (settled) return
    settled = true
    timer.clear()
    env.fibers.interrupt(fiber)
  }
  const fail = (failure: ConnectFailure): void => {
    trace?.(`could not connect (${detailOf(failure)})`)
    done(failure)
  }
  const timer = env.timers.timer(() => {
    const what = awaitsTls ? "the Effect of the option tls did not finish" : "not connected"
    const detail = `${what} within connectTimeout (${connectTimeout} ms)`
    timedOut = new TimeoutError({
      reason: "Connect",
      option: awaitsTls ? "tls" : undefined,
      origin: origin.label,
      detail,
      unprocessed: true
    })
    abandon()
    fail(timedOut)
  })
  const open = (onPhase: OnPhase | undefined): Effect.Effect<Transport, ConnectionError, Scope.Scope> => {
    if (!awaitsTls) return openTransport(env, plan, Effect.isEffect(tls) ? NO_TLS : tls, onPhase)
    return withLatestTls(origin.label, tls as TlsEffect, asker && parentSpanOf(asker), (latest) => {
      awaitsTls = false
      return openTransport(env, plan, latest, onPhase)
    })
  }

  trace?.("connecting")
  timer.set(connectTimeout)
  const attempt = env.watchDial(
    env,
    origin,
    asker,
    () => timedOut,
    (onPhase) =>
      Effect.flatMap(Scope.make(), (made) => {
        scope = made
        return Compat.inScope(open(onPhase), made)
      })
  )
  // Callers share the connection, so a user's Effect keeps the services of the pool's maker, but not that one's span.
  const runtime = awaitsTls ? Compat.detached(env.runtime) : undefined
  const fiber = env.fibers.fork(Effect.andThen(Compat.yieldNow, attempt), runtime)
  fiber.addObserver((exit) => {
    const wanted = !settled
    settled = true
    timer.clear()
    if (wanted && Exit.isSuccess(exit)) return done({ ...exit.value, scope: scope as Compat.CloseableScope })
    if (scope !== undefined) closeScope(env, scope)
    if (wanted && Exit.isFailure(exit)) fail(failureOf(origin, exit.cause))
  })
  return abandon
}

/** Starts an attempt, and gives the function that abandons it. `done` is called later, once, unless it is abandoned. */
export const dial = (env: Env, plan: Plan, asker: CallerRuntime, done: Done): (() => void) => {
  let abandon = attemptOnce(env, plan, asker, (result) => {
    if ("stream" in result || result.reason !== "Proxy") return done(result)
    const { cause } = result
    // A proxy's refusal of our certificate may come as late as the answer to CONNECT, and is final all the same.
    if (isCertificateRefusal(cause instanceof DownError ? cause.cause : cause)) {
      return done(amended(result, { reason: "Certificate" }))
    }
    const fallback = asksForHttp1(cause) ? proxiesOverHttp1(plan) : undefined
    if (fallback === undefined) done(result)
    else abandon = dial(env, fallback, asker, done)
  })
  return () => abandon()
}
