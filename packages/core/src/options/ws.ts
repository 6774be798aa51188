/** Options for WebSockets. */
export type WebSocketOptions = Record<string, never>
