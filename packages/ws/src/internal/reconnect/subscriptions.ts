import type { StreamError } from "@effect-gun/core"
import { isBytes } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import type { Message } from "../../Frame.js"
import { isMessage, owned } from "../frames/frameWriter.js"

/** A message, or the user's Effect that gives one for each socket. */
export type Source = Message | Effect.Effect<Message, unknown, unknown>

type Make = Effect.Effect<Message, StreamError>

interface Subscription {
  readonly source: Source
  /** The Effect, with the services of its subscriber. */
  readonly make: Make | undefined
  /** The message for the current socket, once there is one. */
  message: Message | undefined
}

const isSame = (one: Source, other: Source | undefined): boolean =>
  isBytes(one) && isBytes(other)
    ? one.length === other.length && one.every((byte, at) => byte === other[at])
    : one === other

/** The messages that each new socket of a reconnecting WebSocket is sent, by key. */
export class Subscriptions {
  private readonly entries = new Map<string, Subscription>()

  /** In the order in which they were last changed. */
  get all(): Array<Message> {
    return [...this.entries.values()].flatMap(({ message }) => (message === undefined ? [] : [message]))
  }

  /** Whether an Effect has still to run for the current socket. */
  get isIncomplete(): boolean {
    return [...this.entries.values()].some(({ message }) => message === undefined)
  }

  has(key: string, source: Source): boolean {
    return isSame(source, this.entries.get(key)?.source)
  }

  /** Whether this changed anything. An Effect comes with `make`, and with its `message` if it has run. */
  add(key: string, given: Source, make?: Make, message?: Message): boolean {
    if (this.has(key, given)) return false
    const source = isMessage(given) ? owned(given) : given
    this.entries.delete(key)
    this.entries.set(key, { source, make, message: isMessage(source) ? source : message })
    return true
  }

  /** Whether it had a message for the current socket. */
  remove(key: string): boolean {
    const message = this.entries.get(key)?.message
    return this.entries.delete(key) && message !== undefined
  }

  /** A new socket has opened, for which the Effects must run again. */
  expire(): void {
    for (const entry of this.entries.values()) if (entry.make !== undefined) entry.message = undefined
  }

  /** Runs those Effects in turn. `use` is given each message whose subscription is still wanted. */
  complete(use: (message: Message) => Effect.Effect<void>): Effect.Effect<void, StreamError> {
    const run = ([key, entry]: [string, Subscription]): Effect.Effect<void, StreamError> => {
      const isDue = (): boolean => this.entries.get(key) === entry && entry.message === undefined
      if (entry.make === undefined || !isDue()) return Effect.void
      return Effect.flatMap(entry.make, (message) => {
        if (!isDue()) return Effect.void
        entry.message = message
        return use(message)
      })
    }
    return Effect.suspend(() => Effect.forEach([...this.entries], run, { discard: true }))
  }
}
