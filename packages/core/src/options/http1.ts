import type { DurationInput } from "#effect"

/** Options for HTTP/1.1 and HTTP/1.0. */
export interface Http1Options {
  /** The version to speak. Default: "HTTP/1.1". */
  readonly version?: "HTTP/1.1" | "HTTP/1.0" | undefined
  /** Re-cases each lower-case header name before it is sent, for a server that minds the case. */
  readonly transformHeaderName?: ((name: string) => string) | undefined
  /** Sends a blank line at this interval while nothing is outstanding. RFC 9112 §2.2 forbids it. Default: off. */
  readonly keepalive?: DurationInput | false | undefined
  /** How many requests may be written before their responses arrive. Default: 1. */
  readonly pipelining?: number | undefined
  /**
   * The most bytes in a response's status line and headers, with those of any 1xx before it. It also bounds trailers,
   * and a chunk-size line. Default: 128 KiB.
   */
  readonly maxHeadSize?: number | undefined
}
