import type * as Redacted from "effect/Redacted"

/** Received headers, in order. Names are in lower case, and values are read as Latin-1. */
export interface Headers extends Iterable<readonly [name: string, value: string]> {
  /** The values of a field, joined with ", ". The name may be in any case. */
  get(name: string): string | undefined
  /** Each value of a field, in wire order. Use this for `set-cookie`. */
  getAll(name: string): ReadonlyArray<string>
}

type HeaderValue = string | number | Redacted.Redacted<string>

/**
 * Headers to send, as a record or as pairs. Names may be in any case, and `undefined` values are left out. Values must
 * be Latin-1. A `Redacted` one is kept out of logs, and is not sent on by a redirect to another origin.
 */
export type HeadersInput =
  | { readonly [name: string]: HeaderValue | ReadonlyArray<HeaderValue> | undefined }
  | Iterable<readonly [name: string, value: HeaderValue]>
