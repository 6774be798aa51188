/**
 * The contract between the core and a protocol. Users cannot import this entry.
 *
 * To add a version of HTTP, write a `Session` over a `ByteStream`, and give its factory to `protocolLayer`. The core
 * dials, queues, times out, replays and decodes. The session writes each `WireRequest`, tells its `ResponseSink` what
 * comes back, and tells the `SessionHost` when it has room or has ended. internal/protocol/contract.ts has the rules for
 * each call. A protocol that runs inside an exchange, as WebSocket does, also has upgrade.ts.
 */

export { afterInput, soon } from "./internal/eventLoop.js"
export { ByteQueue } from "./internal/message/byteQueue.js"
export * as Bytes from "./internal/message/bytes.js"
// What messages are made of.
export { isCredential, REDACTED } from "./internal/message/credentials.js"
export * from "./internal/message/fields.js"
export { describe, Invalid, invalidRequest } from "./internal/message/invalid.js"
export * as Read from "./internal/message/optionReaders.js"
export { labelOf } from "./internal/message/origin.js"
export { errorsIn, isBytes, isPromise, isURL } from "./internal/message/realms.js"
export { isIdempotent } from "./internal/message/wireRequest.js"
// The byte streams that it hands on, as for a tunnel, and how it closes its own.
export { BaseStream } from "./internal/protocol/baseStream.js"
export { allocBlock, BlockWriter, copyToBlock, LARGEST_BLOCK, SMALLEST_BLOCK } from "./internal/protocol/blocks.js"
export { awaitClose, closeStream, FlushingStream, lingerFor, WINDOW_BYTES } from "./internal/protocol/closing.js"
// What a protocol implements, and what it is given.
export * from "./internal/protocol/contract.js"
// How it says that it has ended, or that it was given what it cannot use.
export { asUnprocessed, closedLocally, detailOf, sessionLoss, transportLoss } from "./internal/protocol/losses.js"
export * from "./internal/protocol/readingTime.js"
export { Fifo } from "./internal/runtime/fifo.js"
export type { Deadline, Timers } from "./internal/runtime/timers.js"
// Compression, which a runtime's package provides.
export * as Zlib from "./Zlib.js"
