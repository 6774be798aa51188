/** The options that decide a pool's connections. */

import * as Read from "../../base/options.js"
import { readBaseUrl } from "../../http/baseUrl.js"
import { sharedReaders } from "../link/settings.js"
import { readBalance } from "../replicas/settings.js"

export const poolReaders = {
  ...sharedReaders,
  // A pool has no Schedule to give up on, so an attempt that hangs must end by itself.
  connectTimeout: Read.millis(10_000),
  maxConnections: Read.integer(128),
  maxTotalConnections: Read.integer(Number.POSITIVE_INFINITY),
  maxQueued: Read.integer(100_000),
  // Under the 5 s after which many servers close without a hint, so that a request seldom meets a closing socket.
  idleTimeout: Read.millis(4000),
  maxLifetime: Read.millis(Number.POSITIVE_INFINITY),
  socketPath: Read.matching<string>(
    // A leading NUL names an abstract socket. The system would cut the path at any other.
    (value) => typeof value === "string" && value !== "" && !value.includes("\0", 1),
    "the path of a Unix socket"
  ),
  maxReplays: Read.integer(5, 0),
  balance: readBalance,
  baseUrl: readBaseUrl
}

export interface PoolSettings extends Read.Values<typeof poolReaders> {
  /** The default `maxConnections` only guards against bursts, so it leaves out those that long exchanges hold. */
  readonly isLimitHard: boolean
}
