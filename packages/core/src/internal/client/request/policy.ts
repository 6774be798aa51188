/** The options that a pool or connection sets for all its requests, with those of one request over them. */
import type * as Schedule from "effect/Schedule"
import type { RequestError } from "../../../Errors.js"
import type { PoolRequestOptions, RequestOptions, ResponseOptions } from "../../../Exchange.js"
import type { ByteStream } from "../../../Socket.js"
import * as Read from "../../base/options.js"
import type { FindSecrets, SECRETS } from "../../http/secrets.js"
import type { AsFetch } from "../../http/wireRequest.js"
import type { Limits } from "../../transport/call/env.js"
import type { Env } from "../../transport/link/env.js"
import { readFailOnStatus } from "../../transport/link/settings.js"
import { readMaxRedirects, readRetryRequests, readRetryStatuses } from "../../transport/pool/settings.js"
import type { ResponseSource } from "../response/source.js"
import { type HedgeSettings, readHedge } from "../steps/hedgeRecords.js"

/** What decides which steps a request passes through. A connection has only `failOnStatus`. */
export interface Policy {
  readonly failOnStatus: boolean | ((status: number) => boolean) | undefined
  readonly maxRedirects?: number | undefined
  readonly retryRequests?: Schedule.Schedule<unknown, RequestError> | false | undefined
  readonly retryStatuses?: ReadonlySet<number> | undefined
  readonly hedge?: HedgeSettings | false | undefined
  readonly idempotent?: boolean | undefined

  readonly asFetch?: AsFetch | undefined
}

/** Asks the server to switch protocols, and takes the connection of each attempt that it answers with a 101. */
export interface Upgrade {
  readonly protocol: string
  onSwitched(source: ResponseSource, stream: ByteStream): void
}

/** What only our own callers give, such as the HttpClient Layer. */
interface InnerOptions {
  readonly [SECRETS]?: FindSecrets | undefined
  readonly upgrade?: Upgrade | undefined
}

export type FullOptions<E = unknown, R = unknown> = RequestOptions<E, R> &
  InnerOptions &
  PoolRequestOptions &
  Pick<Policy, "asFetch"> & {
    /** The URL that the caller first named, if the caller is following its redirects. */
    readonly redirectedFrom?: string | undefined
  }

const readIdempotent = Read.matching<boolean>((value) => typeof value === "boolean", "true or false")

/** Throws `Invalid`. */
export const policyOf = (base: Policy, options: FullOptions): Policy => {
  const { failOnStatus, maxRedirects, retryRequests, retryStatuses, hedge, idempotent, asFetch } = options
  if ((asFetch ?? failOnStatus ?? maxRedirects ?? retryRequests ?? retryStatuses ?? hedge ?? idempotent) === undefined)
    return base
  const fails = readFailOnStatus(failOnStatus, "failOnStatus") ?? base.failOnStatus
  if (base.maxRedirects === undefined) return { failOnStatus: fails }
  return {
    failOnStatus: fails,
    maxRedirects: readMaxRedirects(maxRedirects ?? base.maxRedirects, "maxRedirects"),
    retryRequests: readRetryRequests(retryRequests, "retryRequests") ?? base.retryRequests,
    retryStatuses: readRetryStatuses(retryStatuses, "retryStatuses") ?? base.retryStatuses,
    hedge: readHedge(hedge, "hedge") ?? base.hedge,
    idempotent: readIdempotent(idempotent, "idempotent"),
    asFetch
  }
}

/** Throws `Invalid`. */
export const limitsOf = (env: Env, { timeout, streamTimeout, maxBodySize, decompress }: ResponseOptions): Limits => {
  const base = env.settings
  if ((timeout ?? streamTimeout ?? maxBodySize ?? decompress) === undefined) return base
  if (decompress === true) env.requireZlib()
  return {
    timeout: Read.millis(base.timeout)(timeout, "timeout"),
    streamTimeout: Read.millis(base.streamTimeout)(streamTimeout, "streamTimeout"),
    maxBodySize: Read.integer(base.maxBodySize, 0)(maxBodySize, "maxBodySize"),
    decompress: Read.boolean(base.decompress)(decompress, "decompress")
  }
}
