/** What a protocol that takes over an exchange, or a download, needs besides protocol.ts. Users cannot import this entry. */

export { isRequestError, withUnprocessed } from "./internal/base/errors.js"
export { currentAsyncContext } from "./internal/base/runtime/asyncContext.js"
export { sha1Base64 } from "./internal/base/sha1.js"
// The exchange, and the connection that it is on.
export {
  checkConnectionOptions,
  decodesFiles,
  inheritedFrom,
  onShutdown
} from "./internal/client/connection.js"
export { compressionIn } from "./internal/client/response/bodyFaults.js"
export { duplexAsSocket } from "./internal/features/socket/toSocket.js"
export { overDefaults, type Pairs, pairsOf } from "./internal/http/headerPairs.js"
export { encodeQuery, withQuery } from "./internal/http/params.js"
export { type Revealed, SECRETS, secretsAmong } from "./internal/http/secrets.js"
export { fillPath } from "./internal/http/template.js"
export { EventHub } from "./internal/transport/connection/eventHub.js"
export * from "./internal/transport/policy/delays.js"
export * from "./internal/transport/policy/table.js"

// A download's requests, and the body that it saves.

// Its own Effects and Streams.
export { Fibers } from "./internal/base/runtime/fibers.js"
export * from "./internal/base/runtime/inbox.js"
export { Signal } from "./internal/base/runtime/signal.js"
export { ThrottledLog } from "./internal/base/runtime/throttledLog.js"
export { makeTimers, Timers, timeLimit } from "./internal/base/runtime/timers.js"
export { reject } from "./internal/client/response/rejection.js"
export {
  bytesReceived,
  cutShort,
  endsByClose,
  forEachBatch,
  malformed,
  peek,
  sentFields,
  undecodable
} from "./internal/client/response/saving.js"
export { type AcceptedTunnel, openTunnel } from "./internal/client/tunnel/handshake.js"
