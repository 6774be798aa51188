/**
 * The contract between the core and a protocol. Users cannot import this entry.
 *
 * To add a version of HTTP, write a `Session` over a `ByteStream`, and give its factory to `protocolLayer`. The core
 * dials, queues, times out, replays and decodes. The session writes each `WireRequest`, tells its `ResponseSink` what
 * comes back, and tells the `SessionHost` when it has room or has ended. internal/protocol/contract.ts has the rules for
 * each call. A protocol that runs inside an exchange, as WebSocket does, also has upgrade.ts.
 */

export { ByteQueue } from "./internal/base/byteQueue.js"
export * as Bytes from "./internal/base/bytes.js"
export { amended, causesOf, checkOptions, describe, detailOf, Invalid, invalidRequest } from "./internal/base/errors.js"
export * as Read from "./internal/base/options.js"
export { errorsIn, isBytes, isPromise, isURL } from "./internal/base/realms.js"
export { afterInput, soon } from "./internal/base/runtime/eventLoop.js"
export { Fifo } from "./internal/base/runtime/fifo.js"
export type { Timer, Timers } from "./internal/base/runtime/timers.js"
// What messages are made of.
export { isCredential, REDACTED } from "./internal/http/credentials.js"
export { parseDate } from "./internal/http/dates.js"
export * from "./internal/http/fields.js"
export { isIp } from "./internal/http/ip.js"
export { labelOf } from "./internal/http/origin.js"

// The byte streams that it hands on, as for a tunnel, and how it closes its own.
export { BaseStream } from "./internal/protocol/baseStream.js"
export { allocBlock, BlockWriter, copyToBlock, LARGEST_BLOCK, SMALLEST_BLOCK } from "./internal/protocol/blocks.js"
export { awaitClose, FlushingStream, lingerFor, WINDOW_BYTES } from "./internal/protocol/closing.js"
// What a protocol implements, and what it is given.
export * from "./internal/protocol/contract.js"
export { askResolver, type Resolved } from "./internal/protocol/lookup.js"
// How it says that it has ended, or that it was given what it cannot use.
export { asUnprocessed, closedLocally, sessionLoss, transportLoss } from "./internal/protocol/losses.js"
export * from "./internal/protocol/readingTime.js"
// How the types of a ready-made Layer follow from its middleware.
export type { AnyMiddleware, NoMiddleware, ServicesOf } from "./options/middleware.js"
// Compression, which a runtime's package provides.
export * as Zlib from "./Zlib.js"
