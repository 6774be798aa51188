/** The span and the phases of an attempt to connect. Neither holds a credential. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Compat from "#effect"
import type { ConnectionError, TimeoutError } from "../../../Errors.js"
import type { Origin } from "../../http/origin.js"
import type { Env } from "../../transport/link/env.js"
import type { OnPhase, Transport } from "../../transport/link/transport.js"
import { errorAttributes, OpenSpan, serverOf } from "./spans.js"
import type { Opening } from "./timings.js"

const PHASES = { dns: "dns", tcp: "connect", tls: "tls", tunnel: "connect", tunnelTls: "tls" } as const

/**
 * The span goes under that of `asker`, the caller whose request needs the connection, or else under its maker's.
 * A timeout interrupts the attempt, and `timedOut` tells it from an attempt that nobody wants any more.
 */
export const withConnectSpan = <E extends ConnectionError>(
  env: Env,
  origin: Origin,
  asker: Compat.Runtime<never> | undefined,
  timedOut: () => TimeoutError | undefined,
  connect: (onPhase: OnPhase | undefined) => Effect.Effect<Transport, E>
): Effect.Effect<Transport, E> =>
  Effect.suspend(() => {
    const { connectSpans } = env.settings.telemetry
    if (!connectSpans && !env.observesRequests) return connect(undefined)
    const attributes = { ...serverOf(origin), "url.scheme": origin.scheme }
    const open = connectSpans ? new OpenSpan(asker ?? env.runtime, "effect-gun.connect", attributes) : undefined
    const opening: Opening = { startedAt: env.timers.now(), phases: [], span: open?.span }
    const onPhase: OnPhase = (phase) => {
      const now = env.timers.now()
      const since = opening.phases.at(-1)?.[1] ?? opening.startedAt
      opening.phases.push([PHASES[phase], now])
      if (!phase.startsWith("tunnel")) open?.set({ [`effect_gun.${phase}.duration_ms`]: now - since })
    }
    const opened = Effect.map(connect(onPhase), (transport) => {
      onPhase("tunnel")
      const peer = transport.base.remoteAddress
      open?.set({ "effect_gun.protocol": transport.driver.name })
      if (peer !== undefined) open?.set({ "network.peer.address": peer.host, "network.peer.port": peer.port })
      return env.observesRequests ? { ...transport, opening } : transport
    })
    const end = (exit: Exit.Exit<Transport, E>): void => {
      const error = Exit.isFailure(exit) && (timedOut() ?? Option.getOrUndefined(Compat.failureOption(exit.cause)))
      if (error) open?.set(errorAttributes(error))
      open?.end(error ? Exit.fail(error) : Exit.asVoid(exit))
    }
    return Effect.onExit(opened, (exit) => Effect.sync(() => end(exit)))
  })
