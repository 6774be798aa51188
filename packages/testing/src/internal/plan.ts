/** What a server asks of whoever decides its faults: a seed, or an exploration. */
import type { Head } from "./request.js"

/** A fault that is settled when a request arrives. */
export type Opening =
  | { readonly kind: "refuse" | "unavailable" }
  | { readonly kind: "goaway"; readonly takesRequest: boolean }
  | { readonly kind: "split"; cuts(bytes: Uint8Array): number | ReadonlyArray<number> }

/**
 * Where an exchange can break off: before the request is read, after its handler has run, in a body that is sent whole,
 * in a piece of a streamed one, in place of its end, or before a WebSocket's message from either side.
 */
export type Place = "before" | "after" | "body" | "piece" | "end" | "client" | "server"

export interface Break {
  readonly kind: "drop" | "stall"
  /** How many bytes of the body or piece are sent first. */
  readonly sent?: number
  /** More about the place, for the story. */
  readonly detail?: string | undefined
}

/** The faults of one exchange. */
export interface Fate {
  readonly opening: Opening | undefined
  /** Asked at each place in turn, until it gives a break. `size` is that of the body or piece. */
  readonly breakAt?: (place: Place, size: number) => Break | undefined
}

export interface Plan {
  /** Names the faults in the story and in logs, if that helps to bring them back. */
  readonly title?: string
  atConnect(): "refuse" | "stall" | undefined
  /** `route` is the key that the request matched. Routes that are one function have none. */
  atRequest(head: Head, route: string | undefined): Fate | undefined
  /** Hears each line of the server's story. */
  note?(line: string): void
}
