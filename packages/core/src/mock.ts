/** What the test kit needs of the core, beyond what a protocol does. Users cannot import this entry. */

export { ContentDecoder, formatsOf, MAX_CODINGS } from "./internal/call/contentDecoder.js"
export { checkOptions } from "./internal/link/env.js"
export { jsonFault } from "./internal/message/jsonFault.js"
export { sha1Base64 } from "./internal/message/sha1.js"
export { markedEncoding } from "./internal/message/text.js"
export { toBytes } from "./internal/message/wireRequest.js"
export { isRequestError } from "./internal/protocol/losses.js"
export type { Request as ChainRequest } from "./internal/request/request.js"
export { sourceOf } from "./internal/response/made.js"
export { observeBody } from "./internal/response/observe.js"
export { Fibers } from "./internal/runtime/fibers.js"
export { Signal } from "./internal/runtime/signal.js"
