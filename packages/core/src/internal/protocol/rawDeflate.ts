/** DEFLATE without a header, a whole message at a time. Results may share memory with other buffers. */
export interface RawDeflate {
  /** Compresses as if `dictionary` had come just before, and ends with a sync flush. `windowBits` is 9 to 15. */
  deflateRaw(
    bytes: Uint8Array,
    options: { readonly windowBits: number; readonly level: number; readonly dictionary: Uint8Array }
  ): Uint8Array
  /**
   * Decompresses up to the end of the first final block, and says how much input that `used`. It stops and gives
   * undefined as soon as the output passes `limit`. It throws if the data is corrupt or cut short.
   */
  inflateRaw(
    bytes: Uint8Array,
    options: { readonly dictionary: Uint8Array; readonly limit: number }
  ): { readonly bytes: Uint8Array; readonly used: number } | undefined
}
