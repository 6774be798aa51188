/** Options for HTTP/2. */
export type Http2Options = Record<string, never>
