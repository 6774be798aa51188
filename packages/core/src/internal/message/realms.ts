/**
 * Tests for built-in classes. Under jsdom, and in Jest's sandbox, the global classes are not those that Node's own
 * modules use, so `instanceof` would refuse a Buffer, a system error or what `pathToFileURL` gives.
 */

const tagOf = (value: unknown): unknown => (value as { [Symbol.toStringTag]?: unknown } | null)?.[Symbol.toStringTag]

export const isBytes = (value: unknown): value is Uint8Array =>
  ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array"

export const isURL = (value: unknown): value is URL => tagOf(value) === "URL"

export const isPromise = (value: unknown): value is Promise<unknown> => tagOf(value) === "Promise"

export const isError = (value: unknown): value is Error =>
  value instanceof Error || Object.prototype.toString.call(value) === "[object Error]"

/** The errors that an AggregateError holds. Any other value holds none. */
export const errorsIn = (value: unknown): ReadonlyArray<unknown> =>
  isError(value) && value.name === "AggregateError" ? ((value as AggregateError).errors ?? []) : []
