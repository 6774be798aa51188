/** The span of an attempt to connect, under OpenTelemetry's names where it has them. It holds no credential. */
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { ConnectRequest } from "../../Socket.js"
import type { Origin } from "../message/origin.js"
import type { Env } from "./env.js"
import type { Transport } from "./transport.js"

export const serverOf = ({ address }: Origin): Record<string, unknown> =>
  "path" in address
    ? { "server.address": address.path }
    : { "server.address": address.host, "server.port": address.port }

export const withConnectSpan = <E>(
  env: Env,
  origin: Origin,
  connect: (onPhase: ConnectRequest["onPhase"]) => Effect.Effect<Transport, E>
): Effect.Effect<Transport, E> => {
  if (!env.settings.telemetry.connectSpans) return Effect.suspend(() => connect(undefined))
  const attributes = { ...serverOf(origin), "url.scheme": origin.scheme }
  return Effect.useSpan("effect-gun.connect", Compat.clientSpan(attributes), (span) => {
    let since = env.timers.now()
    const onPhase = (phase: string): void => {
      const now = env.timers.now()
      span.attribute(`effect_gun.${phase}.duration_ms`, now - since)
      since = now
    }
    return Effect.tap(connect(onPhase), ({ driver }) =>
      Effect.sync(() => span.attribute("effect_gun.protocol", driver.name))
    )
  })
}
