/** `NodeGun.layer` holds this, so it is apart from WebSocket.ts, which an app without a WebSocket does not load. */
import { WebSocketOptionsCheck } from "@effect-gun/core/upgrade"
import * as Layer from "effect/Layer"
import { checkShared } from "./settings.js"

/** Makes `Connection.open` check its `ws` options, and not leave that to the first upgrade. */
export const layer: Layer.Layer<never> = Layer.succeed(WebSocketOptionsCheck, checkShared)
