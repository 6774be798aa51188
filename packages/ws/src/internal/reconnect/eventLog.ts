/**
 * What a reconnecting WebSocket has for its reader: the entries kept here, and then the queue of the current socket. A
 * reader that keeps up takes straight from that queue. Messages are moved here only when their socket must get on.
 */
import type { DownError, RequestError } from "@effect-gun/core"
import { Fifo } from "@effect-gun/core/protocol"
import { ALL, Signal } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import type { Message } from "../../Frame.js"
import type { Event } from "../../sockets.js"
import { isMessage } from "../frames/frameWriter.js"
import { overflowed, resumedEarly } from "../session/errors.js"
import { type MessageQueue, QUEUE_CAPACITY, weigh } from "../session/messageQueue.js"

/** About what an error and its stack cost. */
const STATUS_WEIGHT = 4096

/** The weight at which no more messages are moved here. */
const MOST_KEPT = 8 * QUEUE_CAPACITY

type StatusEvent<E> = Exclude<Event<E>, { readonly _tag: "Message" | "Down" }>

/** The Down of a socket. */
interface Gap<E> {
  readonly _tag: "Gap"
  readonly origin: string
  readonly error: RequestError | E | undefined
  /** How many of the socket's last messages were discarded. */
  discarded: number
  /** Whether a subscription's Effect ran for a later socket before the reader had come this far. */
  mayRepeat: boolean
}

type Entry<E> = Message | StatusEvent<E> | Gap<E>

const weighEntry = <E>(entry: Entry<E>): number => (isMessage(entry) ? weigh(entry) : STATUS_WEIGHT)

/** Whether it is a gap that a reader of messages alone must be told of too. */
const isFault = <E>(entry: Entry<E> | undefined): entry is Gap<E> =>
  entry !== undefined && !isMessage(entry) && entry._tag === "Gap" && (entry.discarded > 0 || entry.mayRepeat)

const faultOf = <E>({ origin, discarded, error }: Gap<E>): DownError =>
  discarded > 0 ? overflowed(origin, discarded, error) : resumedEarly(origin, error)

const eventOf = <E>(entry: Entry<E>): Event<E> => {
  if (isMessage(entry)) return { _tag: "Message", message: entry }
  if (entry._tag !== "Gap") return entry
  const { error } = entry
  return { _tag: "Down", error: isFault(entry) ? faultOf(entry) : (error as RequestError | E) }
}

export interface LogHost {
  /** The socket's queue is full, or there is room here again: `spill` may be of use. */
  onPressure(): void
  /** The reader has dealt with all the messages of the earlier sockets. */
  onCaughtUp(): void
  /** A reader has come to where the current socket's messages were discarded. It gets no more until `down`. */
  onOverflowReached(): void
}

export class EventLog<E> {
  readonly changed = new Signal()
  /** Whether the app reads events, and so is shown each Down. */
  showsGaps = false
  private readonly entries = new Fifo<Entry<E>>()
  private weight = 0
  private source: MessageQueue | undefined = undefined
  private taken = false
  private keptMessages = 0
  /** Whether the latest read gave a message, with which its reader may still be busy. */
  private isInHand = false
  private behind = false
  private discarded = 0
  /** An Up that is held back, so that a socket which adds no message becomes part of the gap before it. */
  private pendingUp: StatusEvent<E> | undefined = undefined
  /** The latest gap, while it is unread, if messages were discarded in it. */
  private overflow: Gap<E> | undefined = undefined
  private lastGap: Gap<E> | undefined = undefined
  private result: Effect.Effect<void, RequestError | E> | undefined = undefined

  constructor(private readonly host: LogHost) {}

  /** The weight of the entries kept here. */
  get unread(): number {
    return this.weight
  }

  /** Whether the reader has yet to come back from the last message of the earlier sockets. */
  get isBehind(): boolean {
    return this.behind
  }

  /** Whether a message has been taken from the current socket. */
  get delivered(): boolean {
    return this.taken
  }

  /** Whether messages of the current socket have been discarded. All its later ones are too. */
  get isDiscarding(): boolean {
    return this.discarded > 0
  }

  up(event: StatusEvent<E>): void {
    this.pendingUp = event
    this.taken = false
    this.behind = this.keptMessages > 0 || this.isInHand
    if (this.weight < QUEUE_CAPACITY) this.flushUp()
  }

  /** Lets readers at a socket's queue, which has no control frames. */
  attach(source: MessageQueue): void {
    if (this.source === source) return
    this.source = source
    source.listen(() => {
      this.changed.notify()
      if (source.isFull) this.host.onPressure()
    })
    this.changed.notify()
  }

  /** Empties the socket's queue into this log as far as there is room, and with `discard` drops the rest. */
  spill(discard: boolean): void {
    while (this.source?.isEmpty === false) {
      const keep = this.weight < MOST_KEPT && this.discarded === 0
      if (!keep && !discard && this.discarded === 0) return
      const messages = this.fromSource(ALL)
      if (keep) this.flushUp()
      if (keep) for (const message of messages) this.push(message)
      else this.discarded += messages.length
    }
  }

  /** The socket has ended, and its queue is empty. */
  down(origin: string, error: RequestError | E): void {
    if (this.discarded > 0) this.reportOverflow(origin, error)
    else if (this.pendingUp === undefined) this.pushGap(origin, error)
    this.pendingUp = this.source = undefined
  }

  /** The subscriptions' Effects are about to run. They may ask again for messages that the reader has not finished. */
  onResume(): void {
    if (this.behind && this.lastGap !== undefined) this.lastGap.mayRepeat = true
  }

  connectFailed(error: RequestError | E): void {
    if (this.weight < QUEUE_CAPACITY) this.push({ _tag: "ConnectFailed", error })
  }

  /** The last socket has ended, and its queue can still be read. */
  end(origin: string, result: Effect.Effect<void, RequestError | E>): void {
    if (this.discarded > 0) {
      this.spill(true)
      this.reportOverflow(origin, undefined)
      this.pendingUp = undefined
    }
    this.result = result
    this.changed.notify()
  }

  takeEvents(most: number): Array<Event<E>> {
    this.showsGaps = true
    this.onRead()
    const events: Array<Event<E>> = []
    while (events.length < most && this.entries.size > 0) events.push(eventOf(this.shift()))
    return events.length > 0 ? events : this.takeLive(most).map(eventOf<E>)
  }

  /** Passes over other events, and stops at a gap in which messages were discarded or may repeat. */
  takeMessages(most: number): Array<Message> {
    this.onRead()
    if (this.entries.size === 0) return this.takeLive(most)
    const messages: Array<Message> = []
    while (messages.length < most && this.entries.size > 0) {
      if (isFault(this.entries.peek())) return messages
      const entry = this.shift()
      if (isMessage(entry)) messages.push(entry)
    }
    return messages.length > 0 ? messages : this.takeLive(most)
  }

  /** What a reader that could take nothing ends with. A reader of messages is told of such a gap this way, once. */
  ending(): Effect.Effect<void, RequestError | E> | undefined {
    if (isFault(this.entries.peek())) return Effect.fail(faultOf(this.shift() as Gap<E>))
    // The last socket may be gone, and still be inflating what it had received.
    return this.source !== undefined && this.source.error === undefined ? undefined : this.result
  }

  private onRead(): void {
    this.isInHand = false
    if (!this.behind || this.keptMessages > 0) return
    this.behind = false
    this.host.onCaughtUp()
  }

  private takeLive(most: number): Array<Message> {
    if (this.discarded > 0) {
      this.host.onOverflowReached()
      return []
    }
    const messages = this.fromSource(most)
    this.isInHand = messages.length > 0
    return messages
  }

  private fromSource(most: number): Array<Message> {
    const messages = (this.source?.take(most) ?? []) as Array<Message>
    this.taken ||= messages.length > 0
    return messages
  }

  private push(entry: Entry<E>): void {
    this.entries.push(entry)
    this.weight += weighEntry(entry)
    if (isMessage(entry)) this.keptMessages++
    this.changed.notify()
  }

  private shift(): Entry<E> {
    const entry = this.entries.shift() as Entry<E>
    const wasFull = this.weight >= MOST_KEPT
    this.weight -= weighEntry(entry)
    this.isInHand = isMessage(entry)
    if (this.isInHand) this.keptMessages--
    if (entry === this.overflow) this.overflow = undefined
    if (this.weight < QUEUE_CAPACITY) this.flushUp()
    if (wasFull && this.weight < MOST_KEPT) this.host.onPressure()
    return entry
  }

  private flushUp(): void {
    if (this.pendingUp === undefined) return
    this.push(this.pendingUp)
    this.pendingUp = this.overflow = undefined
  }

  private pushGap(origin: string, error: Gap<E>["error"]): Gap<E> {
    this.lastGap = { _tag: "Gap", origin, error, discarded: 0, mayRepeat: false }
    this.push(this.lastGap)
    return this.lastGap
  }

  private reportOverflow(origin: string, error: Gap<E>["error"]): void {
    if (this.overflow === undefined) {
      this.flushUp()
      this.overflow = this.pushGap(origin, error)
    }
    this.overflow.discarded += this.discarded
    this.discarded = 0
  }
}
