/** The ready-made Layers for Node. */
import type { Connector, Socket } from "@effect-gun/core"
import { Http1 } from "@effect-gun/http1"
import { WebSocket } from "@effect-gun/ws"
import * as Layer from "effect/Layer"
import * as NodeSocket from "./NodeSocket.js"
import * as NodeZlib from "./NodeZlib.js"

/** Every protocol, and zlib, over a `Socket` that you provide, such as `MockSocket`'s. */
export const layerWithoutSocket: Layer.Layer<Connector, never, Socket.Socket> = Layer.mergeAll(
  Http1.layer,
  WebSocket.layer
).pipe(Layer.provideMerge(NodeZlib.layer))

/** Every protocol, and zlib, over Node's sockets. */
export const layer: Layer.Layer<Connector> = Layer.provide(layerWithoutSocket, NodeSocket.layer)
