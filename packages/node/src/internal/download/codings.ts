/**
 * Whether to undo a `content-encoding`. An object store sends one whatever was asked: for a CSV it says how the text
 * was packed, and for a .tar.gz it most often describes the archive itself, which must be saved as it was published.
 */
import { basename } from "node:path"
import { constants, gunzipSync } from "node:zlib"
import type { RequestError, Response } from "@effect-gun/core"
import { compressionIn, peek, undecodable } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import { codingsOf, isDecoded, isWhole, lengthOf } from "./ranges.js"

const ARCHIVES = [
  { coding: /^(x-)?gzip$/, name: /\.(t?gz|gzip|svgz)$/i, type: /^application\/(x-)?(gzip|gunzip|tgz)\b/i },
  { coding: /^zstd$/, name: /\.t?zst$/i, type: /^application\/zstd\b/i },
  { coding: /^br$/, name: /\.br$/i, type: /^application\/(x-)?brotli\b/i }
]

/** An extension that says what a file holds, unlike those of a temporary name. */
const TELLING_NAME = /.\.(?!(bin|dat|download|part|te?mp)$)[a-z][a-z\d]{0,7}$/i

/** This much of a gzip stream holds its header, its first table and the first bytes of what it packs. */
const SAMPLE = 1024

/** The name decides. If it says nothing, the response's type and URL do. */
const isArchive = (name: string, response: Response): boolean => {
  const codings = codingsOf(response)
  const kind = codings.length === 1 ? ARCHIVES.find(({ coding }) => coding.test(codings[0])) : undefined
  if (kind === undefined) return false
  if (TELLING_NAME.test(name)) return kind.name.test(name)
  return kind.type.test(response.headers.get("content-type") ?? "") || kind.name.test(response.url.split("?", 1)[0])
}

const isGzipInGzip = (start: Uint8Array): boolean => {
  try {
    return gunzipSync(start, { finishFlush: constants.Z_SYNC_FLUSH }).readUInt16BE() === 0x1f8b
  } catch {
    return false
  }
}

/** `false` asks for the body as it is sent, and undefined leaves that to the pool or connection. */
type Get<E> = (decompress: false | undefined) => Effect.Effect<Response, RequestError | E>

/**
 * A response whose body is what belongs in this file. Decoding is settled before a request is sent, so it asks again in
 * the rare case that the response shows the file's name to have been a bad guide.
 */
export const getAsPromised = <E>(path: string, get: Get<E>): Effect.Effect<Response, RequestError | E> => {
  const name = basename(path)
  const unpacked = (response: Response): Effect.Effect<Response, RequestError> => {
    // An empty body keeps its label, and has nothing to undo.
    if (lengthOf(response) === 0) return Effect.succeed(response)
    const left = compressionIn(response.headers.get("content-encoding"))
    const error = left !== undefined && !isArchive(name, response) ? undecodable(response, left) : undefined
    return error === undefined ? Effect.succeed(response) : Effect.andThen(response.cancel, Effect.fail(error))
  }
  const asSent = Effect.flatMap(get(false), (response) => {
    if (!isWhole(response) || codingsOf(response).length === 0) return Effect.succeed(response)
    const again = Effect.andThen(response.cancel, Effect.flatMap(get(undefined), unpacked))
    if (!isArchive(name, response)) return again
    return Effect.flatMap(peek(response, SAMPLE), (start) => (isGzipInGzip(start) ? again : Effect.succeed(response)))
  })
  if (ARCHIVES.some((kind) => kind.name.test(name))) return asSent
  return Effect.flatMap(get(undefined), (response) => {
    if (!isWhole(response)) return Effect.succeed(response)
    return isDecoded(response) && isArchive(name, response)
      ? Effect.andThen(response.cancel, asSent)
      : unpacked(response)
  })
}
