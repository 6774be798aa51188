/**
 * Streams over what JavaScript reads in pieces. Effect's own constructors wait for a stalled source when they are
 * interrupted, which would keep a pool from closing, and make a defect of some failures.
 */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { StreamError } from "../../../Errors.js"
import { concat } from "../../base/bytes.js"
import { Invalid } from "../../base/errors.js"
import { bytesIn, isBytes } from "../../base/realms.js"
import { toBytes } from "../../http/wireRequest.js"
import { RequestBody, unreadable } from "./body.js"

type Pieces = Stream.Stream<Uint8Array, StreamError>

/** A web ReadableStream, one of Node's streams, or any other iterable. */
type Iterated = (AsyncIterable<Uint8Array> | Iterable<Uint8Array>) &
  Partial<Pick<ReadableStream<Uint8Array>, "getReader" | "locked">> & {
    readonly readableEnded?: boolean
    on?(event: "error", listener: () => void): unknown
    destroy?(): unknown
  }

interface Cursor {
  next(): Promise<{ readonly done?: boolean | undefined; readonly value?: Uint8Array | undefined }>
  stop(): unknown
}

const ignore = (): void => {}

// An iterator's `return` waits behind a `next` that is pending, so a stream is stopped by its own means.
const cursorOf = (source: Iterated): Cursor => {
  const reader = source.getReader?.()
  if (reader !== undefined) return { next: () => reader.read(), stop: () => reader.cancel() }
  const iterator = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]()
  return { next: async () => iterator.next(), stop: () => source.destroy?.() ?? iterator.return?.() }
}

/** The other pieces that Node's `fetch` takes, as bytes or text. What is none of them is left for the upload to refuse. */
const asPiece = (piece: unknown): Uint8Array => {
  if (isBytes(piece)) return piece
  if (Array.isArray(piece) && piece.every(Number.isInteger)) return Uint8Array.from(piece)
  return bytesIn(piece) ?? ((piece instanceof String ? String(piece) : piece) as Uint8Array)
}

const streamOf = (open: () => Iterated): Pieces =>
  Compat.streamFromPull(() => {
    let cursor: Cursor | undefined
    let ended = false
    const next = async (): Promise<Array<Uint8Array> | undefined> => {
      cursor ??= cursorOf(open())
      const { done, value } = await cursor.next()
      ended = done === true
      return ended ? undefined : [asPiece(value)]
    }
    const stop = async (): Promise<unknown> => ended || cursor?.stop()
    return { pull: Effect.tryPromise({ try: next, catch: unreadable }), release: () => void stop().catch(ignore) }
  })

const readAll = (open: () => Iterated): Effect.Effect<Uint8Array, StreamError> =>
  Effect.tryPromise({
    try: async () => {
      const pieces: Array<Uint8Array> = []
      for await (const piece of open()) pieces.push(toBytes(asPiece(piece)))
      return concat(pieces)
    },
    catch: unreadable
  })

/** A user's iterator does not say that it has been used, and outlives the request that used it. */
const begun = new WeakSet<object>()

/** A source that is used up would end at once, and a request that is run again would pass an empty body off as whole. */
const checkUnread = (source: Iterated): void => {
  if (begun.has(source) || source.locked || source.readableEnded) {
    throw new Invalid("the body can be read only once, and has been read")
  }
}

/** Throws `Invalid`. */
export const fromIterable = (source: Iterated): RequestBody => {
  if (!["next", "read", "getReader"].some((name) => Predicate.hasProperty(source, name))) {
    const open = (): Iterated => source
    return new RequestBody(streamOf(open), undefined, { read: Array.isArray(source) ? readAll(open) : undefined })
  }
  checkUnread(source)
  // A file that cannot be opened says so before it is read, and an error with no listener ends the process.
  source.on?.("error", ignore)
  const pieces = streamOf(() => {
    checkUnread(source)
    begun.add(source)
    return source
  })
  return new RequestBody(pieces, undefined, {})
}

/** They are not joined into one Blob, which Node 20 limits to 4 GiB, and which turns a polyfill's File into text. */
type BlobParts = ReadonlyArray<Uint8Array | Blob>

const sizeOf = (parts: BlobParts): number =>
  parts.reduce((sum, part) => sum + (isBytes(part) ? part.length : part.size), 0)

const MISMEASURED =
  "a Blob is longer than its size, as Node 20's openAsBlob makes one of 4 GiB or more: send a stream of that file"

/** The Blob of jsdom has no `stream`. Before jsdom 28 only a FileReader can read it, which waits on a timer. */
const readInJsdom = (blob: Blob): Promise<Uint8Array> =>
  blob.arrayBuffer?.().then((buffer) => new Uint8Array(buffer)) ??
  new Promise((resolve, reject) => {
    const reader = new FileReader()
    reader.onload = () => resolve(new Uint8Array(reader.result as ArrayBuffer))
    reader.onerror = () => reject(reader.error)
    reader.readAsArrayBuffer(blob)
  })

async function* readParts(parts: BlobParts): AsyncGenerator<Uint8Array> {
  for (const part of parts) {
    let left = sizeOf([part])
    const pieces = isBytes(part) ? [part] : ((part.stream?.() as unknown as Iterated) ?? [await readInJsdom(part)])
    for await (const piece of pieces) {
      left -= piece.length
      if (left < 0) throw new Invalid(MISMEASURED)
      yield piece
    }
  }
}

/** A Blob up to this size is read first. */
const SMALL_BLOB = 1024 * 1024

export const fromParts = (parts: BlobParts, type: string | undefined): RequestBody => {
  const size = sizeOf(parts)
  const open = (): Iterated => readParts(parts)
  return new RequestBody(streamOf(open), type, { size, read: readAll(open), readsFirst: size <= SMALL_BLOB })
}
