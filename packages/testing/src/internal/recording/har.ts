/** The part of HAR 1.2 that a recording writes. HAR allows fields of our own, if their names start with "_". */

/** The version is that of what we add to HAR, and not the package's. */
export const CREATOR = { name: "effect-gun", version: "1" }

export interface Pair {
  name: string
  value: string
}

/** What a request's body and a response's have in common. */
export interface Content {
  /** The `content-type`, or "". */
  mimeType: string
  /** The body, with its content codings undone. */
  text: string
  /** The body in its content codings, in base64. It is kept where the client got it so, and nothing was replaced. */
  _encoded?: string
  /** Set if this is only the start of the body. */
  _truncated?: true
  /** Why it is. */
  comment?: string
}

/** What a request and a response have in common. */
export interface Message {
  /** "HTTP/1.1" or "HTTP/2", or "" if no response came. */
  httpVersion: string
  /** In order, with names in lower case. */
  headers: Array<Pair>
  /** Always empty: cookies are among the headers. */
  cookies: Array<Pair>
  /** Always -1, for unknown. */
  headersSize: number
  /** -1 if unknown. */
  bodySize: number
}

/** One request and its response. */
export interface Entry {
  /** In ISO 8601, on Effect's `Clock`. */
  startedDateTime: string
  /** The sum of `timings`. */
  time: number
  /** The request. */
  request: Message & {
    method: string
    url: string
    queryString: Array<Pair>
    postData?: Content & { _encoding?: "base64" }
    /** A serial number for each replaced value that the app chose, so that a replay can tell that two differed. */
    _replaced?: Array<Pair>
  }
  /** The response. Its `status` is 0 if none came, and `_error` then says why. */
  response: Message & {
    status: number
    statusText: string
    content: Content & { size: number; encoding?: "base64" }
    redirectURL: string
    _trailers?: Array<Pair>
    _error?: string
    _unprocessed?: boolean
  }
  /** The IP address that answered. */
  serverIPAddress?: string
  /** Always empty. */
  cache: object
  /** In milliseconds. `wait` is all of the time before the response's headers. */
  timings: { send: number; wait: number; receive: number }
}

/** An HTTP Archive, to be stored with `JSON.stringify`. */
export interface Har {
  /** All that it holds. */
  log: { version: "1.2"; creator: { name: string; version: string }; entries: Array<Entry> }
}
