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

/** One replica of a balanced origin, at one moment. */
export interface Endpoint {
  /** The origin that it serves, such as `"https://orders.internal"`. */
  readonly origin: string
  /** Its IP address, or the host that `balance.endpoints` gave. */
  readonly address: string
  /** Its port. */
  readonly port: number
  /** The requests in progress on it, those that wait for its connections included. */
  readonly active: number
  /** Whether it is left out for its failures, until a trial succeeds. At most half of an origin's replicas are. */
  readonly ejected: boolean
}
