import * as Effect from "effect/Effect"
import type { Origin } from "../message/origin.js"

/** A WebSocket that reconnects opens a connection for each attempt, with the same options, and is warned only once. */
const warnedWebSockets = new WeakMap<object, string>()

/** Warns that a connection's `tls` options do nothing, because its target means plain TCP. */
export const warnOfUnusedTls = (origin: Origin, tls: object | undefined): Effect.Effect<void> => {
  if (origin.scheme === "https" || !tls) return Effect.void
  if (!Effect.isEffect(tls) && Object.values(tls).every((value) => value === undefined)) return Effect.void
  if (origin.webSocket) {
    if (warnedWebSockets.get(tls) === origin.label) return Effect.void
    warnedWebSockets.set(tls, origin.label)
  }
  const url = origin.webSocket ? "a wss://" : "an https://"
  return Effect.logWarning(
    `${origin.label}: the option tls is ignored, because the target means plain TCP and nothing is encrypted. ` +
      `For TLS, use ${url} URL, or set transport: "tls" on a target that is not a URL`
  )
}
