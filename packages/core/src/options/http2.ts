import type { DurationInput } from "#effect"

/** Options for HTTP/2. */
export interface Http2Options {
  /** Sends a PING at this interval. Some servers, such as gRPC's, drop a client that pings while idle. Default: off. */
  readonly keepalive?: DurationInput | false | undefined
  /** How many keepalive pings in a row may meet silence before the connection is taken down. Default: 2. */
  readonly keepaliveTolerance?: number | undefined
  /** Whether the server may push. A push that nobody listens for is refused either way. Default: true. */
  readonly push?: boolean | undefined
  /**
   * The most bytes of one response that the server may send ahead of its reader. It bounds the memory that a stalled
   * reader holds, and a stream moves about this much in each round trip at most. Default: 8 MiB.
   */
  readonly windowSize?: number | undefined
  /**
   * The most bytes in a response's headers with those of any 1xx before it, or in its trailers, counting 32 more for
   * each field. Default: 128 KiB.
   */
  readonly maxHeadSize?: number | undefined
  /** The most CONTINUATION frames in one header block. Default: 256. */
  readonly maxContinuations?: number | undefined
  /** The most pushes that one request accepts, and the most that are open at once on a connection. Default: 100. */
  readonly maxPushes?: number | undefined
  /** The most control frames that may wait for a server that does not read, or pings for an answer. Default: 10,000. */
  readonly maxControlFrames?: number | undefined
}
