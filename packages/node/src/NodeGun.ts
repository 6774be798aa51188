/** The ready-made Layers for Node. */
import { type Connector, GunHttpClient, type Pool, type Socket } from "@effect-gun/core"
import { Http1 } from "@effect-gun/http1"
import { Http2 } from "@effect-gun/http2"
import { WebSocket } from "@effect-gun/ws"
import * as Layer from "effect/Layer"
import type { HttpClient } from "#effect/http"
import * as NodeSocket from "./NodeSocket.js"
import * as NodeZlib from "./NodeZlib.js"

/** Every protocol, and zlib, over a `Socket` that you provide, such as `MockSocket`'s. */
export const layerWithoutSocket: Layer.Layer<Connector, never, Socket.Socket> = Layer.mergeAll(
  Http1.layer,
  Http2.layer,
  WebSocket.layer
).pipe(Layer.provideMerge(NodeZlib.layer))

/** Every protocol, and zlib, over Node's sockets. */
export const layer: Layer.Layer<Connector> = Layer.provide(layerWithoutSocket, NodeSocket.layer)

/** An `HttpClient` of @effect/platform, on a pool of its own. Invalid options are a defect. */
export const layerHttpClient = (options?: Pool.Options): Layer.Layer<HttpClient.HttpClient> =>
  Layer.orDie(Layer.provide(GunHttpClient.layer(options), layer))
