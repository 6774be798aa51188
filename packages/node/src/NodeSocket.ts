/** TCP, TLS and Unix sockets on `node:net` and `node:tls`. */

import { Socket } from "@effect-gun/core"
import * as Layer from "effect/Layer"
import { connect, resolveAll, startTls } from "./internal/connect.js"
import { usesEnvProxy } from "./internal/runtime.js"

/** The `Socket` service over the real network. */
export const layer: Layer.Layer<Socket.Socket> = Layer.succeed(Socket.Socket, {
  connect,
  startTls,
  resolveAll,
  usesEnvProxy
})
