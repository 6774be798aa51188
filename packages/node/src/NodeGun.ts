/** The ready-made Layers for Node. */
import { type Connector, GunHttpClient, type Socket } from "@effect-gun/core"
import type { AnyMiddleware, NoMiddleware, ServicesOf } from "@effect-gun/core/protocol"
import { Http1 } from "@effect-gun/http1"
import { Http2 } from "@effect-gun/http2"
import * as Layer from "effect/Layer"
import type { HttpClient } from "#effect/http"
import * as NodeSocket from "./NodeSocket.js"
import * as NodeZlib from "./NodeZlib.js"

/**
 * `layer` over a `Socket` of your choice. In a test, use `Layer.provide(NodeGun.layerWithoutSocket, server.layer)` with
 * a server from `MockSocket.makeServer`. It is built afresh each time, so it always uses the Socket that it is given.
 */
export const layerWithoutSocket: Layer.Layer<Connector, never, Socket.Socket> = Layer.mergeAll(
  Http1.layer,
  Http2.layer
).pipe(Layer.provideMerge(NodeZlib.layer), Layer.fresh)

/** What `Pool`, `Connection` and `WebSocket` need in order to run: every protocol, and zlib, over Node's sockets. */
export const layer: Layer.Layer<Connector> = Layer.provide(layerWithoutSocket, NodeSocket.layer)

/**
 * Effect's `HttpClient`, on a pool of its own. It takes a pool's options, and `streamTimeout` defaults to 300 s.
 * It needs the services that its middleware and other Effects need. Invalid options are a defect.
 */
export const layerHttpClient = <
  R = never,
  Outer extends AnyMiddleware = NoMiddleware<R>,
  Inner extends AnyMiddleware = NoMiddleware<R>,
  RTls = R
>(
  options?: GunHttpClient.Options<R, Outer, Inner, RTls>
): Layer.Layer<HttpClient.HttpClient, never, NoInfer<R> | NoInfer<RTls> | ServicesOf<Outer | Inner>> =>
  Layer.orDie(Layer.provide(GunHttpClient.layer<R, Outer, Inner, RTls>(options), layer))
