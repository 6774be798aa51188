import type { Bytes } from "@effect-gun/core"

/** A text message is a string, and a binary one is bytes. */
export type Message = string | Bytes

/** How the server closed: its code, or 1005 if it gave none, and its reason. */
export interface CloseStatus {
  /** 1000 is a normal close. */
  readonly code: number
  /** The server's text, which may be empty. */
  readonly reason: string
}

/** A received control frame. */
export type ControlFrame =
  { readonly _tag: "Ping" | "Pong"; readonly data: Bytes } | ({ readonly _tag: "Close" } & CloseStatus)

/** What can be sent. The `data` of a ping or pong is at most 125 bytes, and a close `reason` at most 123. */
export type Frame =
  | Message
  | { readonly _tag: "Ping" | "Pong"; readonly data?: Message | undefined }
  | { readonly _tag: "Close"; readonly code?: number | undefined; readonly reason?: string | undefined }
