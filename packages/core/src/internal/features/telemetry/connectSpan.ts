/** The span and the phases of an attempt to connect. Neither holds a credential. */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Compat from "#effect"
import type { ConnectionError } from "../../../Errors.js"
import type { Timeline } from "../../transport/call/watcher.js"
import type { DialWatcher, OnPhase } from "../../transport/link/env.js"
import { observesRequests } from "./observer.js"
import { errorAttributes, OpenSpan, serverOf } from "./spans.js"

const PHASES = { dns: "dns", tcp: "connect", tls: "tls", tunnel: "connect", tunnelTls: "tls" } as const

/** The span goes under that of the caller, or else under that of whoever made the pool or connection. */
export const withConnectSpan: DialWatcher = (env, origin, asker, timedOut, connect) =>
  Effect.suspend(() => {
    const { connectSpans } = env.settings.telemetry
    if (!connectSpans && !observesRequests(env.settings)) return connect(undefined)
    const attributes = { ...serverOf(origin), "url.scheme": origin.scheme }
    const open = connectSpans ? new OpenSpan(asker ?? env.runtime, "effect-gun.connect", attributes) : undefined
    const timeline: Timeline = { startedAt: env.timers.now(), phases: [], span: open?.span }
    const onPhase: OnPhase = (phase) => {
      const now = env.timers.now()
      const since = timeline.phases.at(-1)?.[1] ?? timeline.startedAt
      timeline.phases.push([PHASES[phase], now])
      if (!phase.startsWith("tunnel")) open?.set({ [`effect_gun.${phase}.duration_ms`]: now - since })
    }
    const opened = Effect.map(connect(onPhase), (transport) => {
      onPhase("tunnel")
      const peer = transport.base.remoteAddress
      open?.set({ "effect_gun.protocol": transport.driver.name })
      if (peer !== undefined) open?.set({ "network.peer.address": peer.host, "network.peer.port": peer.port })
      return observesRequests(env.settings) ? { ...transport, timeline } : transport
    })
    const end = (exit: Exit.Exit<unknown, ConnectionError>): void => {
      const error = Exit.isFailure(exit) && (timedOut() ?? Option.getOrUndefined(Compat.failureOption(exit.cause)))
      if (error) open?.set(errorAttributes(error))
      open?.end(error ? Exit.fail(error) : Exit.asVoid(exit))
    }
    return Effect.onExit(opened, (exit) => Effect.sync(() => end(exit)))
  })
