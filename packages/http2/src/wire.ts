/** What the test kit's HTTP/2 server builds on. Users cannot import this entry. */

export * from "./internal/frames.js"
export { Decoder } from "./internal/hpack/decoder.js"
export { Encoder } from "./internal/hpack/encoder.js"
