/**
 * Tests for built-in classes. Under jsdom, and in Jest's sandbox, the global classes are not those that Node's own
 * modules use, so `instanceof` would refuse a Buffer, a system error or what `pathToFileURL` gives.
 */

export const tagOf = (value: unknown): unknown =>
  (value as { [Symbol.toStringTag]?: unknown } | null)?.[Symbol.toStringTag]

export const isBytes = (value: unknown): value is Uint8Array =>
  ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array"

/** The memory of a buffer or of any view of one, which is not copied. */
export const bytesIn = (value: unknown): Uint8Array | undefined => {
  const isView = ArrayBuffer.isView(value)
  if (!isView && tagOf(value) !== "ArrayBuffer" && tagOf(value) !== "SharedArrayBuffer") return undefined
  const buffer = isView ? value.buffer : (value as ArrayBuffer)
  // No view can be made of a buffer that has been detached.
  if (buffer.byteLength === 0) return new Uint8Array(0)
  return isView ? new Uint8Array(buffer, value.byteOffset, value.byteLength) : new Uint8Array(buffer)
}

/** The same memory under the global class, for a library that tests with `instanceof`. */
export const inThisRealm = (bytes: Uint8Array): Uint8Array =>
  new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length)

export const isURL = (value: unknown): value is URL => tagOf(value) === "URL"

export const isPromise = (value: unknown): value is Promise<unknown> => tagOf(value) === "Promise"

export const isError = (value: unknown): value is Error =>
  value instanceof Error || Object.prototype.toString.call(value) === "[object Error]"

/** The errors that an AggregateError holds. Any other value holds none. */
export const errorsIn = (value: unknown): ReadonlyArray<unknown> =>
  isError(value) && value.name === "AggregateError" ? ((value as AggregateError).errors ?? []) : []
