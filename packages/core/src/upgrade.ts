/** What a protocol that takes over an exchange needs besides protocol.ts. Users cannot import this entry. */

// The exchange, and the connection that it is on.
export { inheritedFrom, onShutdown, WebSocketOptionsCheck } from "./internal/api/connection.js"
export { type AcceptedTunnel, openTunnel } from "./internal/api/tunnelHandshake.js"
export { parseRetryAfter } from "./internal/message/retryAfter.js"
export { sha1Base64 } from "./internal/message/sha1.js"
export { withUnprocessed } from "./internal/protocol/losses.js"
// Its own Effects and Streams.
export { Fibers } from "./internal/runtime/fibers.js"
export * from "./internal/runtime/inbox.js"
export { Signal } from "./internal/runtime/signal.js"
export { Timers } from "./internal/runtime/timers.js"
export type { WebSocketOptions } from "./options/ws.js"
