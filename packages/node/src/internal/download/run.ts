/** A download from its arguments to its rename, with the pauses between its attempts. */
import { fileURLToPath } from "node:url"
import type { Connection, Pool, Progress, RequestError, RequestOptions } from "@effect-gun/core"
import { describe, Invalid, invalidRequest, Read } from "@effect-gun/core/protocol"
import {
  encodeQuery,
  isForGood,
  type Pairs,
  pairsOf,
  parseRetryAfter,
  withQuery,
  withUnprocessed
} from "@effect-gun/core/upgrade"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Compat from "#effect"
import { codeOf, FileError } from "./fileError.js"
import { PartFile } from "./partFile.js"
import { digest } from "./ranges.js"
import { type Downloaded, isPassing, type Job, Transfer } from "./transfer.js"

type Client = Pool.Pool | Connection.Connection
type Retry = Schedule.Schedule<unknown, RequestError>

/** A server that asks for a longer wait has the last word. */
const MAX_RETRY_AFTER = 60_000

const PASSING_REASONS = new Set<string>(["Reset", "Refused", "Dns", "Unreachable", "Tls", "Proxy"])

const defaultRetry = (): Retry =>
  Compat.whileBoth(
    Schedule.recurs(10),
    Compat.whileEither(Schedule.exponential("100 millis"), Schedule.spaced("10 seconds"))
  )

const readOptions = Read.struct({
  headers: (value: unknown): Pairs => pairsOf(value as RequestOptions["headers"]),
  query: (value: unknown): string => (value === undefined ? "" : encodeQuery(value)),
  maxRedirects: Read.unchecked<number>(),
  timeout: Read.unchecked<RequestOptions["timeout"]>(),
  retry: Read.matching<Retry | false>((value) => value === false || Schedule.isSchedule(value), "a Schedule or false"),
  onProgress: Read.callback<(progress: Progress.Progress) => Effect.Effect<unknown, unknown, unknown>>()
})

interface Plan extends ReturnType<typeof readOptions> {
  readonly client: Client
  readonly target: string
  readonly path: string
}

const pathOf = (file: unknown): string => {
  const isLocal = file instanceof URL && file.protocol === "file:" && !/%2f/i.test(file.pathname) && file.host === ""
  const path = isLocal ? fileURLToPath(file) : file
  if (typeof path === "string" && path !== "" && !path.includes("\0")) return path
  throw new Invalid("the file must be a path or a file: URL")
}

/** Throws `Invalid`. */
const planOf = (client: Client, target: unknown, file: unknown, options: unknown): Plan => {
  if (typeof client?.get !== "function") throw new Invalid("a download needs a pool or a connection")
  if (typeof target !== "string" && !(target instanceof URL)) throw new Invalid("the target must be a string or a URL")
  const settings = readOptions(options, "")
  const taken = settings.headers.find(([name, value]) => /^(if-)?range$/.test(name) && value !== undefined)
  if (taken !== undefined) throw new Invalid(`the header ${taken[0]} is the download's own`)
  return { ...settings, client, target: withQuery(String(target), settings.query), path: pathOf(file) }
}

/** A password is weak enough to be found from its digest. */
const requestDigest = (target: string): string =>
  digest(target.replace(/^([a-z]+:\/\/)[^/?#]*@/i, "$1").split("#", 1)[0])

const onDisk = <A>(path: string, operation: () => Promise<A>): Effect.Effect<A, FileError> =>
  // An operation cannot be taken back, so the next must not begin before it ends.
  Effect.uninterruptible(
    Effect.tryPromise({
      try: operation,
      catch: (cause) =>
        new FileError({ message: `${path} cannot be saved: ${describe(cause)}`, path, code: codeOf(cause), cause })
    })
  )

const requester = ({ client, target, headers, maxRedirects, timeout }: Plan): Job<never, never>["get"] => {
  const coding: Pairs = headers.some(([name]) => name === "accept-encoding") ? [] : [["accept-encoding", "identity"]]
  return (range) => {
    // Where these are undefined, they still take the place of a default header.
    const own = [
      ["range", range && `bytes=${range.from}-`],
      ["if-range", range?.validator]
    ] as unknown as Pairs
    const all = [...headers, ...coding, ...own]
    const options = { headers: all, maxRedirects, timeout, streamTimeout: timeout, failOnStatus: false }
    return client.get(target, options)
  }
}

const mayPass = (error: RequestError): boolean => {
  if (isForGood(error)) return false
  if (error._tag === "DownError" || error._tag === "TimeoutError") return true
  return error.reason === "Rejected" ? isPassing(error.status) : PASSING_REASONS.has(error.reason)
}

/** Keeps a failure of the disk or of `onProgress`, which may be a request's, from being taken for a cut. */
class Fatal {
  constructor(readonly error: unknown) {}
}

const fatal = <A, R>(effect: Effect.Effect<A, unknown, R>): Effect.Effect<A, Fatal, R> =>
  Effect.mapError(effect, (error) => new Fatal(error))

const fill = (plan: Plan, part: PartFile): Effect.Effect<Downloaded, unknown, unknown> =>
  Effect.gen(function* () {
    const { path, retry = defaultRetry(), onProgress } = plan
    // Until then nothing has been cut, and whether to try again is for `retryRequests` to say.
    let begun = false
    let asked = 0
    const job: Job<Fatal, unknown> = {
      part,
      get: requester(plan),
      disk: (operation) => fatal(onDisk(path, operation)),
      report: (progress) => (onProgress === undefined ? Effect.void : fatal(onProgress(progress))),
      onBegun: () => {
        begun = true
      }
    }
    const atLeastAsked = (delay: Duration.Duration): Effect.Effect<Duration.Duration> =>
      Effect.succeed(Duration.max(delay, Duration.millis(asked)))
    const driver = retry && (yield* Compat.driver(Compat.modifyDelay(retry, atLeastAsked)))

    const recover = (error: RequestError | Fatal): Effect.Effect<Downloaded, unknown, unknown> =>
      Effect.gen(function* () {
        if (error instanceof Fatal) return yield* Effect.fail(error.error)
        const retryAfter = error._tag === "StreamError" ? error.headers?.get("retry-after") : undefined
        asked = parseRetryAfter(retryAfter, yield* Clock.currentTimeMillis, Number.POSITIVE_INFINITY) ?? 0
        const worthIt = begun && mayPass(error) && asked <= MAX_RETRY_AFTER
        if (driver && worthIt && (yield* Effect.isSuccess(driver.next(error)))) return yield* attempt
        return yield* Effect.fail(begun && error.unprocessed ? withUnprocessed(error, false) : error)
      })
    const attempt: Effect.Effect<Downloaded, unknown, unknown> = Effect.suspend(() =>
      Compat.catchAll(new Transfer(job).run(), recover)
    )
    return yield* attempt
  })

export const runDownload = <E, R>(
  client: Client,
  target: string | URL,
  file: string | URL,
  options?: unknown
): Effect.Effect<Downloaded, RequestError | FileError | E, R> =>
  Effect.gen(function* () {
    const plan = yield* Effect.try({
      try: () => planOf(client, target, file, options),
      catch: (error) => invalidRequest(undefined, error)
    })
    const { path } = plan
    const part = yield* onDisk(path, () => PartFile.locate(path, requestDigest(plan.target)))
    const saved = onDisk(path, () => part.open()).pipe(
      Effect.flatMap(() => fill(plan, part)),
      Effect.tap(() => onDisk(path, () => part.commit()))
    )
    return yield* Effect.ensuring(
      saved,
      Effect.promise(() => part.close())
    )
  }) as Effect.Effect<Downloaded, RequestError | FileError | E, R>
