/** A download from its arguments to its rename. */
import { fileURLToPath } from "node:url"
import type { Connection, Pool, Progress, RequestError, RequestOptions } from "@effect-gun/core"
import { describe, Invalid, invalidRequest, isURL, Read } from "@effect-gun/core/protocol"
import {
  decodesFiles,
  encodeQuery,
  fillPath,
  type Pairs,
  pairsOf,
  type Revealed,
  SECRETS,
  secretsAmong,
  withQuery
} from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { getAsPromised } from "./codings.js"
import { codeOf, FileError } from "./fileError.js"
import type { Requests } from "./leftovers.js"
import { PartFile } from "./partFile.js"
import { digest } from "./ranges.js"
import { fatal, type Retry, withRetries } from "./retries.js"
import { type Downloaded, Transfer, type TransferPlan } from "./transfer.js"

type Client = Pool.Pool<unknown> | Connection.Connection

const readOptions = Read.struct({
  headers: (value: unknown): Pairs => pairsOf(value as RequestOptions["headers"]),
  params: Read.unchecked<RequestOptions["params"]>(),
  query: (value: unknown) => {
    const revealed: Revealed = []
    return { text: value === undefined ? "" : encodeQuery(value, revealed), secrets: secretsAmong(revealed) }
  },
  maxRedirects: Read.unchecked<number>(),
  timeout: Read.unchecked<RequestOptions["timeout"]>(),
  decompress: Read.unchecked<boolean>(),
  trustClose: Read.boolean(false),
  resumeKey: Read.matching<string>((value) => typeof value === "string" && value !== "", "a string that is not empty"),
  retry: Read.matching<Retry | false>((value) => value === false || Schedule.isSchedule(value), "a Schedule or false"),
  onProgress: Read.callback<(progress: Progress.Progress) => Effect.Effect<unknown, unknown, unknown>>()
})

interface Plan extends ReturnType<typeof readOptions> {
  readonly client: Client
  readonly target: string
  /** The target with its `params` filled in. */
  readonly source: string
  readonly path: string
}

const pathOf = (file: unknown): string => {
  const isLocal = isURL(file) && file.protocol === "file:" && !/%2f/i.test(file.pathname) && file.host === ""
  const path = isLocal ? fileURLToPath(file) : file
  if (typeof path === "string" && path !== "" && !path.includes("\0")) return path
  throw new Invalid("the file must be a path or a file: URL")
}

/** Throws `Invalid`. */
const planOf = (client: Client, target: unknown, file: unknown, options: unknown): Plan => {
  if (typeof client?.get !== "function") throw new Invalid("a download needs a pool or a connection")
  if (typeof target !== "string" && !isURL(target)) throw new Invalid("the target must be a string or a URL")
  const settings = readOptions(options, "")
  const taken = settings.headers.find(([name, value]) => /^(if-)?range$/.test(name) && value !== undefined)
  if (taken !== undefined) throw new Invalid(`the header ${taken[0]} is the download's own`)
  const whole = withQuery(String(target), settings.query.text)
  const source = settings.params === undefined ? whole : fillPath(whole, settings.params)
  return { ...settings, client, target: whole, source, path: pathOf(file) }
}

const requestsOf = ({ source, resumeKey }: Plan): Requests => {
  // A password is weak enough to be found from its digest.
  const byTarget = digest(source.replace(/^([a-z]+:\/\/)[^/?#]*@/i, "$1").split("#", 1)[0])
  // No target keeps a "#", so none has the digest of a key.
  return resumeKey === undefined ? [byTarget] : [digest(`#${resumeKey}`), byTarget]
}

const onDisk = <A>(path: string, operation: () => Promise<A>): Effect.Effect<A, FileError> =>
  // An operation cannot be taken back, so the next must not begin before it ends.
  Effect.uninterruptible(
    Effect.tryPromise({
      try: operation,
      catch: (cause) =>
        new FileError({ message: `${path} cannot be saved: ${describe(cause)}`, path, code: codeOf(cause), cause })
    })
  )

const requester = ({
  client,
  path,
  target,
  params,
  query,
  headers,
  maxRedirects,
  timeout,
  decompress
}: Plan): TransferPlan<unknown, never>["get"] => {
  // A body that a server compresses as it sends could not be resumed.
  const coding: Pairs = headers.some(([name]) => name === "accept-encoding") ? [] : [["accept-encoding", "identity"]]
  return (range) => {
    // Where these are undefined, they still take the place of a default header.
    const own = [
      ["range", range && `bytes=${range.from}-`],
      ["if-range", range?.validator]
    ] as unknown as Pairs
    const all = [...headers, ...coding, ...own]
    const options = {
      [SECRETS]: query.secrets,
      params,
      headers: all,
      maxRedirects,
      timeout,
      streamTimeout: timeout,
      failOnStatus: false
    }
    const get = (decompress: boolean | undefined) => client.get(target, { ...options, decompress })
    if (decompress !== undefined) return get(decompress)
    return getAsPromised(path, (wanted) => get(wanted ?? (decodesFiles(client) || undefined)))
  }
}

const fill = (plan: Plan, part: PartFile): Effect.Effect<Downloaded, unknown, unknown> => {
  const { path, onProgress } = plan
  const transfer = new Transfer<unknown, unknown>({
    part,
    anySource: plan.resumeKey !== undefined,
    trustClose: plan.trustClose,
    get: requester(plan),
    disk: (operation) => fatal(onDisk(path, operation)),
    report: (progress) => (onProgress === undefined ? Effect.void : fatal(onProgress(progress)))
  })
  return withRetries(transfer, part, plan.retry)
}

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
    const part = yield* onDisk(path, () => PartFile.locate(path, requestsOf(plan)))
    const saved = onDisk(path, () => part.open()).pipe(
      Effect.flatMap(() => fill(plan, part)),
      Effect.tap(() => onDisk(path, () => part.commit()))
    )
    return yield* Effect.ensuring(
      saved,
      Effect.promise(() => part.close())
    )
  }) as Effect.Effect<Downloaded, RequestError | FileError | E, R>
