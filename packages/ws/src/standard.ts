/** The types of `WebSocket.standard`. They build on the program's own global, which differs with its `lib` and `types`. */
import type { RequestError } from "@effect-gun/core"

type GlobalClass = typeof globalThis extends { WebSocket: infer Class } ? Class : unknown

type GlobalSocket = GlobalClass extends { prototype: infer Socket } ? Socket : EventTarget

/** The `error` event of a standard WebSocket. */
export interface StandardErrorEvent extends Event {
  /** Why the socket failed. */
  readonly error: RequestError
  /** The message of `error`. */
  readonly message: string
}

type ErrorHandler = (event: StandardErrorEvent) => unknown

/** An instance of the class that `standard` gives: the global WebSocket, with a typed `error` event. */
export type StandardSocket = {
  // It is read as the global's, so that the socket fits where a handler may be given a plain Event.
  get onerror(): GlobalSocket extends { onerror: infer Handler } ? Handler : null
  set onerror(handler: ErrorHandler | null)
  addEventListener(
    type: "error",
    listener: ErrorHandler,
    options?: Parameters<EventTarget["addEventListener"]>[2]
  ): void
  removeEventListener(type: "error", listener: ErrorHandler): void
} & Omit<GlobalSocket, "onerror">

/** The class that `standard` gives. It fits wherever `typeof WebSocket` is asked for. */
export type Standard = (new (url: string | URL, protocols?: string | Array<string>) => StandardSocket) & GlobalClass
