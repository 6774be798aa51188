/** What a protocol that takes over an exchange, or a download, needs besides protocol.ts. Users cannot import this entry. */

export { duplexAsSocket } from "./internal/adapters/socket/toSocket.js"
export { currentAsyncContext } from "./internal/asyncContext.js"
// The exchange, and the connection that it is on.
export {
  checkConnectionOptions,
  inheritedFrom,
  onShutdown,
  WebSocketOptionsCheck
} from "./internal/client/connection.js"
export { overDefaults, type Pairs, pairsOf } from "./internal/message/headerPairs.js"
export { encodeQuery, withQuery } from "./internal/message/params.js"
export { type Revealed, SECRETS, secretsAmong } from "./internal/message/secrets.js"
export { sha1Base64 } from "./internal/message/sha1.js"
export * from "./internal/policy/delays.js"
export * from "./internal/policy/table.js"
export { isForGood, isRequestError, withUnprocessed } from "./internal/protocol/losses.js"
// A download's requests, and the body that it saves.

export { reject } from "./internal/response/rejection.js"
export {
  bytesReceived,
  cutShort,
  forEachBatch,
  malformed,
  peek,
  sentFields,
  undecodable
} from "./internal/response/saving.js"
// Its own Effects and Streams.
export { Fibers } from "./internal/runtime/fibers.js"
export * from "./internal/runtime/inbox.js"
export { Signal } from "./internal/runtime/signal.js"
export { ThrottledLog } from "./internal/runtime/throttledLog.js"
export { makeTimers, timeLimit } from "./internal/runtime/timeLimit.js"
export { Timers } from "./internal/runtime/timers.js"
export { type AcceptedTunnel, openTunnel } from "./internal/tunnel/handshake.js"
export type { WebSocketOptions } from "./options/ws.js"
