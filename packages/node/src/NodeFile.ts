/** Downloads to files. */
import type { Connection, HeadersInput, Pool, Progress, RequestError, RequestOptions } from "@effect-gun/core"
import type * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type { NoInfer } from "effect/Types"
import type { DurationInput } from "#effect"
import { FileError } from "./internal/download/fileError.js"
import { runDownload } from "./internal/download/run.js"
import type { Downloaded } from "./internal/download/transfer.js"

export { type Downloaded, FileError }

/** Options of `download`. */
export interface DownloadOptions<E = never, R = never> {
  /** Sent with every request. `range` and `if-range` are the download's own, and are refused. */
  readonly headers?: HeadersInput | undefined
  /** Fills the `:name` segments of the target's path. */
  readonly params?: RequestOptions["params"]
  /** Added to the target's own query. */
  readonly query?: RequestOptions["query"]
  /** On a pool, how many redirects to follow. Default: the pool's. */
  readonly maxRedirects?: number | undefined
  /**
   * How long the server may be silent before that counts as a cut. Default: the `timeout` of the pool or connection,
   * and for the body its `streamTimeout` if it has one.
   */
  readonly timeout?: DurationInput | false | undefined
  /**
   * Whether to decode a body that comes with a `content-encoding`. Default: by the file's name, so that an archive such
   * as a .tar.gz is saved as it was published, unless the pool or connection was given `decompress: false`.
   */
  readonly decompress?: boolean | undefined
  /**
   * Names the file in place of its URL, so that a call with the same key resumes from another link or host. The
   * server's validator and the overlap must still match.
   */
  readonly resumeKey?: string | undefined
  /**
   * Takes a body that only the close of its socket ends as the whole file, though a cut looks the same. Default: false,
   * so a second request must confirm the end.
   */
  readonly trustClose?: boolean | undefined
  /**
   * When to go on after a cut. Your Schedule runs once for the whole download. Default: 10 times, doubling from 100 ms
   * to 10 s, and starting afresh after progress.
   */
  readonly retry?: Schedule.Schedule<unknown, RequestError> | false | undefined
  /**
   * Runs as each response begins, and after each write. `bytes` includes what was resumed, and falls if it starts over.
   * For a decoded body with a `content-length`, both numbers count the bytes as they were sent.
   */
  readonly onProgress?: ((progress: Progress.Progress) => Effect.Effect<unknown, E, R>) | undefined
}

/**
 * Saves the body of a GET as `file`, whose folder must exist. The bytes gather in `<file>.gun-download`, and take the
 * file's name only once they are whole and on the disk. After a cut it resumes where that is safe, and so does a later
 * call for the same target and file. A status other than 200, 203 or 206 fails as `Rejected`.
 */
export const download: {
  <E = never, R = never, PoolError = never>(
    pool: Pool.Pool<PoolError>,
    url: string | URL,
    file: string | URL,
    options?: DownloadOptions<E, R>
  ): Effect.Effect<Downloaded, RequestError | FileError | NoInfer<E | PoolError>, NoInfer<R>>
  <E = never, R = never, PoolError = never>(
    client: Pool.Pool<PoolError> | Connection.Connection,
    target: string,
    file: string | URL,
    options?: DownloadOptions<E, R>
  ): Effect.Effect<Downloaded, RequestError | FileError | NoInfer<E | PoolError>, NoInfer<R>>
} = runDownload
