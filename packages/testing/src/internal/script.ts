/** HTTP/1.1 and WebSockets for a script, which drives one connection itself. */
import * as Effect from "effect/Effect"
import { http1Channel, readBody, readHead } from "./http1.js"
import { type Peer, ScriptError } from "./peer.js"
import type { Request } from "./request.js"
import { type Response, sendResponse } from "./response.js"
import { findRoute, type Routes, runRoute } from "./routes.js"
import { handshakeFields, makeWebSocketPeer, type WebSocketPeer, type WebSocketPeerOptions } from "./webSocketPeer.js"

/** Reads one whole HTTP/1.1 request. It answers `Expect: 100-continue`. */
export const readRequest = (peer: Peer): Effect.Effect<Request, ScriptError> =>
  Effect.flatMap(readHead(peer), (head) => readBody(peer, head))

/** Sends an HTTP/1.1 response with its `content-length`. Give the request, so that an answer to HEAD has no body. */
export const respond = (peer: Peer, response: Response, request?: Request): Effect.Effect<void> =>
  Effect.orDie(Effect.suspend(() => sendResponse(http1Channel(peer, request), response, request)))

/** Answers HTTP/1.1 requests until the client closes. What matches no route gets a 404. */
export const serve = (peer: Peer, routes: Routes): Effect.Effect<void> => {
  const answer = (bare: Request): Effect.Effect<void> => {
    const { handler, params } = findRoute(routes, bare) ?? { handler: { status: 404 }, params: {} }
    const request = { ...bare, params }
    return Effect.orDie(runRoute(handler, request, http1Channel(peer, request)))
  }
  return Effect.catchTag(Effect.forever(Effect.flatMap(readRequest(peer), answer)), "ScriptError", () => Effect.void)
}

/** Reads the client's handshake and accepts it, without compression. */
export const acceptWebSocket = (
  peer: Peer,
  options: WebSocketPeerOptions = {}
): Effect.Effect<WebSocketPeer, ScriptError> =>
  Effect.gen(function* () {
    const request = yield* readRequest(peer)
    if (request.headers.get("sec-websocket-key") === undefined)
      return yield* Effect.fail(new ScriptError("expected a WebSocket handshake, but got a plain request"))
    const duplex = yield* http1Channel(peer, request).upgrade(handshakeFields(options))
    return yield* makeWebSocketPeer(duplex, request, { silent: options.silent })
  })
