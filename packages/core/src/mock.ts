/** What the test kit needs of the core, beyond what a protocol does. Users cannot import this entry. */

export { checkOptions, isRequestError } from "./internal/base/errors.js"
export { Fibers } from "./internal/base/runtime/fibers.js"
export { Signal } from "./internal/base/runtime/signal.js"
export { sha1Base64 } from "./internal/base/sha1.js"
export type { Request as ChainRequest } from "./internal/client/request/request.js"
export { sourceOf } from "./internal/client/response/response.js"
export { decodeAtOnce } from "./internal/http/codings/decoder.js"
export { isHarmless } from "./internal/http/harmless.js"
export { jsonFault } from "./internal/http/jsonFault.js"
export {
  type Secrets,
  SHORTEST_SECRET as SHORTEST_REDACTED,
  secretSegments,
  withoutQuery
} from "./internal/http/secrets.js"
export { markedEncoding } from "./internal/http/text.js"
export { toBytes } from "./internal/http/wireRequest.js"
