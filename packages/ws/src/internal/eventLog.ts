import type { RequestError } from "@effect-gun/core"
import type * as Cause from "effect/Cause"
import type { Message } from "../Frame.js"
import type { Event } from "../WebSocket.js"
import { Inbox } from "./messageQueue.js"
import { weigh } from "./session.js"

/** About what an error and its stack cost. */
const NOTICE_WEIGHT = 4096

/**
 * The unread events of a reconnecting WebSocket. A user who only sends must neither stall it nor grow it, so while it
 * is full, failed attempts and sockets that brought no message become part of the gap that is already in it.
 */
export class EventLog<E> {
  readonly inbox: Inbox<Event<E>, Cause.Cause<RequestError | E>>
  private unannounced: Event<E> | undefined = undefined

  constructor(onRoom: () => void) {
    this.inbox = new Inbox(
      (event) => (event._tag === "Message" ? weigh(event.message) : NOTICE_WEIGHT),
      () => {
        this.announce()
        onRoom()
      }
    )
  }

  up(event: Event<E>): void {
    this.unannounced = event
    if (!this.inbox.isFull) this.announce()
  }

  messages(messages: ReadonlyArray<Message>): void {
    this.announce()
    for (const message of messages) this.inbox.push({ _tag: "Message", message })
  }

  down(error: RequestError | E): void {
    if (this.unannounced === undefined) this.inbox.push({ _tag: "Down", error })
    this.unannounced = undefined
  }

  connectFailed(error: RequestError | E): void {
    if (!this.inbox.isFull) this.inbox.push({ _tag: "ConnectFailed", error })
  }

  private announce(): void {
    if (this.unannounced !== undefined) this.inbox.push(this.unannounced)
    this.unannounced = undefined
  }
}
