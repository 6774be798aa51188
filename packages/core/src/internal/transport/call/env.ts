import type * as Compat from "#effect"
import type * as Zlib from "../../../Zlib.js"
import type { Fibers } from "../../base/runtime/fibers.js"
import type { Timers } from "../../base/runtime/timers.js"
import type { PendingUploads } from "./pendingUploads.js"

export interface Limits {
  readonly timeout: number
  readonly streamTimeout: number
  readonly maxBodySize: number
  readonly decompress: boolean
  /** Whether the wait for the head is part of a stream, so that `streamTimeout` limits it once the request has left. */
  readonly headMayBeHeld?: boolean
}

/** What a connection or pool lends to its calls. */
export interface CallEnv {
  readonly timers: Timers
  readonly fibers: Fibers
  readonly zlib: Zlib.Service | undefined
  /** Counts the calls of `Connection.flush`. A call compares it with its own, so none has to be kept in a list. */
  readonly flushes: number
  readonly pendingUploads: PendingUploads
  nextId(): number
  count(metric: Compat.Counter, change: number): void
}
