/** The counters of a pool at one moment. */
export interface Stats {
  /** The origins that have a connection or a request. */
  readonly origins: number
  /** The established connections, idle ones included. */
  readonly connections: number
  /** The connections that have no request. */
  readonly idle: number
  /** The attempts to connect that are under way. */
  readonly connecting: number
  /** The exchanges in progress. */
  readonly active: number
  /** The requests that wait for a connection or a stream. */
  readonly queued: number
  /** How many times a request has been sent again so far. */
  readonly replays: number
}
