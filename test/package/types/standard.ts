import type { Socket } from "@effect/platform"
import type { Effect, Layer, Scope } from "effect"
import type { ConnectionError, Connector, RequestError } from "effect-gun"
import { WebSocket as Ws } from "effect-gun/ws"
import { exactly } from "./exactly.js"

exactly<Effect.Effect<Ws.Standard, ConnectionError, Connector | Scope.Scope>>()(Ws.standard({ compress: true }))
exactly<Layer.Layer<Socket.WebSocketConstructor, ConnectionError, Connector>>()(Ws.layerConstructor())

type Store = { readonly service: "store" }
declare const tls: Effect.Effect<{ ca: string }, never, Store>
exactly<Effect.Effect<Ws.Standard, ConnectionError, Connector | Scope.Scope | Store>>()(Ws.standard({ tls }))

declare const Standard: Ws.Standard

export const Class: typeof WebSocket = Standard
export const instance: WebSocket = new Standard("wss://localhost", ["chat"])

const socket = new Standard(new URL("wss://localhost"))
socket.binaryType = "arraybuffer"
socket.onerror = ({ error }) => exactly<RequestError>()(error)
socket.onclose = ({ code }) => exactly<number>()(code)
socket.addEventListener("error", ({ error }) => exactly<RequestError>()(error), { once: true })
socket.addEventListener("close", ({ wasClean }) => exactly<boolean>()(wasClean))
if (socket.readyState === Standard.OPEN) socket.send(new Blob([]))
