import type { Socket } from "@effect-gun/core"
import type { SessionHost } from "@effect-gun/core/protocol"
import type { Output } from "./outbox.js"

/** What a session needs of the world. */
export interface SessionIo extends Output {
  holdProcess(hold: boolean): void
  /** Calls `settle` soon, but not before this returns. */
  defer(): void
  /** Calls `expire` when a peer has had long enough to finish, unless the returned function is called first. */
  linger(expire: () => void): () => void
  /** Calls `gathered` just before this turn's writes leave. False means that the transport sends each write at once. */
  gather(): boolean
  /** Whether to call `sendHeld` once a small window has had time to grow. While it stays true, that time runs on. */
  awaitWindow(waiting: boolean): void
  /** The server's SETTINGS have been applied. */
  onSettings(maxStreams: number): void
  /** This side has given up on a stream. It calls nobody. */
  onCancel(): void
  /** Frees the timers and the transport, which closes in order if it is given a linger. */
  close(linger: Socket.Linger | undefined): void
}

export type SessionOwner = Pick<
  SessionHost,
  "origin" | "trace" | "onAvailable" | "onRetiring" | "onHttp1Required" | "onClosed"
>
