/** The one way to follow a call or a body without being its reader. Each method is called inside a parser's callback. */

import type * as Tracer from "effect/Tracer"
import type { RequestError } from "../../../Errors.js"
import type { Fields } from "../../http/fields.js"

export type BodyEnd = "whole" | "cut" | "cancelled"

export interface BodyWatcher {
  /** Whether it sees the body as it was sent, and its end on the wire. Otherwise it sees what a reader would get. */
  readonly seesWire?: boolean
  /** The bytes are only lent. A watcher that sees the wire gives true if it keeps them, so the server need not wait. */
  onData?(bytes: Uint8Array): unknown
  /** Called once. It comes without a head if the call fails first. */
  onEnd?(how: BodyEnd): void
  /** The body does not decompress, which may show only after its end on the wire. */
  onCorrupt?(): void
}

export interface CallWatcher extends BodyWatcher {
  /** With a timeline if the call has waited for a new connection. */
  onSent?(timeline: Timeline | undefined): void
  onUploaded?(): void
  onInformational?(status: number, fields: Fields): void
  /** None of the body has come yet. */
  onHead?(): void
  /** The call is sent again, after this failure. */
  onReplay?(error: RequestError): void
  /**
   * The caller is leaving, with this error, a call that has been written. True keeps the call on its wire for those who
   * watch the wire, until its response ends or `endTakeover` is called.
   */
  takesOver?(error: RequestError): boolean
}

/** How a connection was opened. */
export interface Timeline {
  readonly startedAt: number
  /** Each phase with the time of its end, in order. Through proxies some come more than once. */
  readonly phases: Array<readonly [phase: "dns" | "connect" | "tls", endedAt: number]>
  readonly span: Tracer.AnySpan | undefined
}
