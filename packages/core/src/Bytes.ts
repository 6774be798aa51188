/**
 * Bytes that we hand out: a plain `Uint8Array` over an ArrayBuffer, which `Blob`, `Response` and `crypto.subtle` take.
 * Any `Uint8Array` can stand for it, as in a stub. It is not spelled `Uint8Array<ArrayBuffer>`, which would refuse
 * those, and which TypeScript before 5.7 cannot read.
 */
export interface Bytes extends Uint8Array {
  // biome-ignore lint/suspicious/noExplicitAny: no other type is both given and taken as an ArrayBuffer
  readonly buffer: any
  subarray(begin?: number, end?: number): Bytes
}
