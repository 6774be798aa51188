import type { DurationInput } from "#effect"

/** Options for permessage-deflate (RFC 7692). */
export interface CompressOptions {
  /** Compresses each message on its own, which saves memory here. Default: false, unless the server asks for it. */
  readonly clientNoContextTakeover?: boolean | undefined
  /** Asks the server to compress each message on its own. Default: false. */
  readonly serverNoContextTakeover?: boolean | undefined
  /** The largest window to compress with, as a power of two from 8 to 15. Default: 15, or what the server asks for. */
  readonly clientMaxWindowBits?: number | undefined
  /** The largest window for the server to compress with, from 8 to 15. Default: not sent, as some servers refuse it. */
  readonly serverMaxWindowBits?: number | undefined
  /** The zlib level, from 1 (fastest) to 9 (smallest). Default: 6. */
  readonly level?: number | undefined
  /** Messages of fewer bytes than this are sent uncompressed. Default: 128. */
  readonly threshold?: number | undefined
}

/** Options for WebSockets. */
export interface WebSocketOptions {
  /** The subprotocols to offer, best first. Default: none. */
  readonly protocols?: ReadonlyArray<string> | undefined
  /** Offers permessage-deflate, which the server is free to decline. Default: false. */
  readonly compress?: boolean | CompressOptions | undefined
  /**
   * How long a close waits for a server that makes no progress, before the socket is dropped. Default: 5 seconds, and up
   * to 30 while the server may have many messages left to read.
   */
  readonly closingTimeout?: DurationInput | undefined
  /** Sends a ping at this interval, to detect a half-open socket. Default: 30 seconds on `reconnecting`, and otherwise off. */
  readonly keepalive?: DurationInput | false | undefined
  /** How long the server may stay silent after a keepalive ping. Default: the `keepalive` interval. */
  readonly keepaliveTimeout?: DurationInput | undefined
  /** A message to send in place of each ping, for a server that wants a heartbeat of its own. It turns `keepalive` on. */
  readonly keepaliveMessage?: string | Uint8Array | undefined
  /** The most bytes in a received message, after decompression. Default: 100 MiB. */
  readonly maxMessageSize?: number | undefined
  /** The most frames in a received message. Default: 1,048,576. */
  readonly maxFragments?: number | undefined
}
