import { Bytes, isBytes } from "@effect-gun/core/protocol"
import type { Message } from "../../Frame.js"

const isSame = (one: Message, other: Message | undefined): boolean =>
  typeof one === "string" || !isBytes(other)
    ? one === other
    : one.length === other.length && one.every((byte, at) => byte === other[at])

/** The message, in bytes that its sender cannot change. */
export const owned = (message: Message): Message => (typeof message === "string" ? message : Bytes.copy(message))

/** The messages that each new socket of a reconnecting WebSocket is sent, by key. */
export class Subscriptions {
  private readonly messages = new Map<string, Message>()

  /** In the order in which they were last changed. */
  get all(): Array<Message> {
    return [...this.messages.values()]
  }

  /** Whether this changed anything. */
  add(key: string, message: Message): boolean {
    if (isSame(message, this.messages.get(key))) return false
    this.messages.delete(key)
    this.messages.set(key, owned(message))
    return true
  }

  /** Whether this changed anything. */
  remove(key: string): boolean {
    return this.messages.delete(key)
  }
}
