import type { StreamError } from "@effect-gun/core"
import { isBytes, type Loss } from "@effect-gun/core/protocol"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { Message } from "../../Frame.js"
import { isMessage, owned } from "../frames/frameWriter.js"
import { refuse, subscriptionFailed } from "../session/errors.js"
import type { WebSocketSession } from "../session/session.js"

/** A message, or the user's Effect that gives one for each socket. */
type Source = Message | Effect.Effect<Message, unknown, unknown>

type Make = Effect.Effect<Message, StreamError>

interface Subscription {
  readonly source: Source
  /** The Effect, with the services of its subscriber. */
  readonly make: Make | undefined
  /** The message for the current socket, once there is one. */
  message: Message | undefined
}

export interface SubscriptionHost {
  origin(): string
  /** Why there will be no more sockets. */
  refusal(): Loss | undefined
  /** The socket that is up, and so has been sent `all`. */
  session(): WebSocketSession | undefined
  /** Gives a user's Effect its subscriber's services, and a time limit. */
  confine<A, R>(source: Effect.Effect<A, unknown, R>, services: Context.Context<R>): Effect.Effect<A, unknown>
}

const isSame = (one: Source, other: Source | undefined): boolean =>
  isBytes(one) && isBytes(other)
    ? one.length === other.length && one.every((byte, at) => byte === other[at])
    : one === other

/** The messages that each new socket of a reconnecting WebSocket is sent, by key. */
export class Subscriptions {
  private readonly entries = new Map<string, Subscription>()
  /** The subscribers whose Effects are running, oldest first. One that a later change has overtaken is taken out. */
  private readonly contenders = new Map<string, Set<Make>>()

  constructor(private readonly host: SubscriptionHost) {}

  /** In the order in which they were last changed. */
  get all(): Array<Message> {
    return [...this.entries.values()].flatMap(({ message }) => (message === undefined ? [] : [message]))
  }

  /** Whether an Effect has still to run for the current socket. */
  get isIncomplete(): boolean {
    return [...this.entries.values()].some(({ message }) => message === undefined)
  }

  subscribe<R>(
    key: string,
    message: Message | Effect.Effect<Message, unknown, R>
  ): Effect.Effect<void, StreamError | Loss, R> {
    if (Effect.isEffect(message)) return this.subscribeWith(key, message)
    return Effect.suspend((): Effect.Effect<void, StreamError | Loss> => {
      const refused = this.check(key, message) ?? this.refused()
      if (refused !== undefined) return refused
      const source = owned(message)
      this.contenders.delete(key)
      return this.set(key, { source, make: undefined, message: source })
    })
  }

  unsubscribe(key: string, message?: Message): Effect.Effect<void, StreamError> {
    return Effect.suspend(() => {
      const invalid = this.check(key, message === undefined ? "" : message)
      if (invalid !== undefined) return invalid
      const wasSent = this.entries.get(key)?.message !== undefined
      this.entries.delete(key)
      this.contenders.delete(key)
      return wasSent && message !== undefined ? this.sendNow(owned(message)) : Effect.void
    })
  }

  /** A new socket has opened, for which the Effects must run again. */
  expire(): void {
    for (const entry of this.entries.values()) if (entry.make !== undefined) entry.message = undefined
  }

  /** Runs those Effects in turn. If the socket is up already, it is sent each message that is still wanted. */
  complete(): Effect.Effect<void, StreamError> {
    const run = ([key, entry]: [string, Subscription]): Effect.Effect<void, StreamError> => {
      const isDue = (): boolean => this.entries.get(key) === entry && entry.message === undefined
      if (entry.make === undefined || !isDue()) return Effect.void
      return Effect.flatMap(entry.make, (message) => {
        if (!isDue()) return Effect.void
        entry.message = message
        return this.sendNow(message)
      })
    }
    return Effect.suspend(() => Effect.forEach([...this.entries], run, { discard: true }))
  }

  /** The Effect runs before the subscription is kept, so one that fails or is interrupted changes nothing. */
  private subscribeWith<R>(
    key: string,
    source: Effect.Effect<Message, unknown, R>
  ): Effect.Effect<void, StreamError | Loss, R> {
    return Effect.flatMap(Effect.context<R>(), (services) => {
      const make: Make = this.host.confine(source, services).pipe(
        Effect.mapError((cause) => subscriptionFailed(this.host.origin(), cause)),
        Effect.flatMap((message) => this.check(key, message) ?? Effect.succeed(owned(message)))
      )
      return this.check(key, "") ?? this.contend(key, source, make)
    })
  }

  /** A key ends up as the latest call left it, however long the Effects of earlier calls take. */
  private contend(key: string, source: Source, make: Make): Effect.Effect<void, StreamError | Loss> {
    const attempt = (madeFor?: WebSocketSession, message?: Message): Effect.Effect<void, StreamError | Loss> => {
      const rivals = this.contenders.get(key)
      const refused = this.refused()
      if (refused !== undefined || !rivals?.has(make)) return refused ?? Effect.void
      const session = this.host.session()
      if (session !== undefined && session !== madeFor && !this.has(key, source)) {
        return Effect.flatMap(make, (made) => attempt(session, made))
      }
      for (const rival of rivals) {
        if (rival === make) break
        rivals.delete(rival)
      }
      return this.set(key, { source, make, message: session && message })
    }
    const entered = Effect.suspend(() => {
      this.contenders.set(key, (this.contenders.get(key) ?? new Set<Make>()).add(make))
      return attempt()
    })
    return Compat.onEnd(entered, () => {
      const rivals = this.contenders.get(key)
      if (rivals?.delete(make) && rivals.size === 0) this.contenders.delete(key)
    })
  }

  private has(key: string, source: Source): boolean {
    return isSame(source, this.entries.get(key)?.source)
  }

  private set(key: string, entry: Subscription): Effect.Effect<void> {
    if (this.has(key, entry.source)) return Effect.void
    this.entries.delete(key)
    this.entries.set(key, entry)
    return entry.message === undefined ? Effect.void : this.sendNow(entry.message)
  }

  /**
   * Queues a change in the step that makes it, ahead of waiting sends, and then waits for room. The message must be our
   * own copy, since a long one is compressed after this has returned.
   */
  private sendNow(message: Message): Effect.Effect<void> {
    const session = this.host.session()
    if (session === undefined) return Effect.void
    session.write(message, true)
    if (session.isWritable) return Effect.void
    return Compat.callback((resume) => Effect.sync(session.whenWritable(() => resume(Effect.void))))
  }

  private refused(): Effect.Effect<never, Loss> | undefined {
    const refusal = this.host.refusal()
    return refusal && Effect.fail(refusal)
  }

  private check(key: unknown, message: unknown): Effect.Effect<never, StreamError> | undefined {
    if (typeof key === "string" && isMessage(message)) return undefined
    const fault = "a subscription's key must be a string, and its message a string or a Uint8Array"
    return refuse(this.host.origin(), fault)
  }
}
