/** One fiber opens a socket, waits until it has ended, waits as the Schedule says, and repeats. It sees no message. */
import { ConnectionError, type DownError, type RequestError, StreamError, type TimeoutError } from "@effect-gun/core"
import { asUnprocessed, type Connector, closedLocally, type Loss, type Timer } from "@effect-gun/core/protocol"
import {
  Backoff,
  doubling,
  isFinalRefusal,
  isPermanent,
  jittered,
  MAX_FEED_RETRY_AFTER,
  retryAfter,
  Signal,
  STABLE_MILLIS,
  ThrottledLog,
  type Timers,
  timeLimit
} from "@effect-gun/core/upgrade"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Compat from "#effect"
import type { Message } from "../../Frame.js"
import type { ReconnectingOptions } from "../../options.js"
import type { Up, WebSocket } from "../../sockets.js"
import { dial } from "../handshake/dial.js"
import type { OpenedSocket } from "../handshake/upgrade.js"
import { finished, leave, startSend, type WriteGuard } from "../session/binding.js"
import type { Ids } from "../session/calls.js"
import {
  discarded,
  discardingFor,
  forLog,
  openingTimedOut,
  preparingTimedOut,
  readerStalled,
  rejectInvalid
} from "../session/errors.js"
import { QUEUE_CAPACITY, type Readership } from "../session/messageQueue.js"
import type { WebSocketSession } from "../session/session.js"
import { KEEPALIVE_MILLIS } from "../session/settings.js"
import { Activity, during } from "./activity.js"
import { cutOff } from "./cutOff.js"
import { EventLog } from "./eventLog.js"
import { StallWatch } from "./stallWatch.js"
import { StateHistory } from "./stateHistory.js"
import { Subscriptions } from "./subscriptions.js"

const DEFAULT_RETRY = jittered(doubling(250, 30_000))

/** How often it looks whether a reader that subscriptions wait for has gone. */
const READER_CHECK_MILLIS = 1000

/** The default limit on each Effect that prepares a socket. Getting a token can take several requests. */
export const PREPARE_MILLIS = 30_000

/** The weight of unread messages at which the server is made to wait. */
const READ_AHEAD = 2 * QUEUE_CAPACITY

/** An `onOpen` that has read why the server closed needs a moment to fail with an error of its own, for `retry` to see. */
const ON_OPEN_GRACE_MILLIS = 1000

export type Url<E, R> = string | URL | Effect.Effect<string | URL, E, R>

const resolve = <A, E, R>(value: A | Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.isEffect(value) ? (value as Effect.Effect<A, E, R>) : Effect.succeed(value as A)

/** A socket, from its opening until all its messages are in the log. */
interface Current extends OpenedSocket {
  readonly up: Up
  readonly openedAt: number
  /** Whether it is past `onOpen`, and has been sent the subscriptions. */
  ready: boolean
  /** Whether it was closed here, to mark where its messages were discarded. */
  replaced: boolean
  /** Set when its end is first seen. */
  lasted: boolean | undefined
}

/** The socket for which a fiber runs `onOpen` or a subscription's Effect. */
const Preparing = Compat.key<Current>("effect-gun/WebSocket/Preparing")

export class Reconnector<E, R> {
  readonly states = new StateHistory<E>()
  readonly log: EventLog<E>
  readonly activity: Activity
  readonly subscriptions = new Subscriptions({
    origin: () => this.origin,
    refusal: () => this.refusal,
    session: () => this.usable()?.session,
    // A subscriber inside `onOpen` has that socket among its services, and the Effect will run for others.
    confine: <A, R2>(source: Effect.Effect<A, unknown, R2>, services: Context.Context<R2>) =>
      Effect.provide(this.inTime(source, "subscription"), Context.omit(Preparing)(services) as Context.Context<R2>)
  })
  /** Wakes the fiber of `run`. */
  private readonly wakeup = new Signal()
  private readonly idleCheck: Timer
  private readonly stall: StallWatch
  private readonly failures = new ThrottledLog()
  private readonly losses = new ThrottledLog()
  private readonly overflows = new ThrottledLog()
  private current: Current | undefined = undefined
  /** The latest socket, which may have ended. */
  private latest: WebSocketSession | undefined = undefined
  /** The first socket that was replaced while a backlog of sends had yet to reach the server. */
  private lostBacklog: WebSocketSession | undefined = undefined
  private ids: Ids | undefined = undefined
  private permanent = false
  private refusal: Loss | undefined = undefined

  constructor(
    private origin: string,
    private readonly url: Url<E, R>,
    private readonly options: ReconnectingOptions<E, R>,
    private readonly timers: Timers,
    /** The limit on the Effects for the URL, the headers and each subscription. */
    private readonly prepareMillis: number
  ) {
    const wake = (): void => this.wakeup.notify()
    this.log = new EventLog({ onPressure: wake, onCaughtUp: wake, onOverflowReached: () => this.replace() })
    this.activity = new Activity(timers, wake)
    this.idleCheck = timers.timer(wake)
    this.stall = new StallWatch(
      timers,
      () => this.log.unread,
      () => this.states.changed.notify()
    )
  }

  run(): Effect.Effect<void, RequestError | E, Connector | R> {
    return Effect.gen(Compat.self(this), function* () {
      const { retry } = this.options
      const backoff = new Backoff<RequestError | E>(retry ?? DEFAULT_RETRY)
      while (this.refusal === undefined) {
        const error = yield* Effect.flip(Effect.scoped(Effect.flatMap(this.open(), (opened) => this.use(opened))))
        const { current } = this
        // A socket that failed in `onOpen` may have brought messages too.
        if (current !== undefined) yield* Effect.flip(this.relay(current))
        if (this.refusal !== undefined) return
        this.current = undefined
        if (current === undefined) {
          this.states.set({ _tag: "Down", error })
          this.log.connectFailed(error)
        } else {
          // A user's Schedule may end, and must not run out on a server that closes after each delivery, as in long polling.
          if (current.ready && (current.lasted || (this.log.delivered && retry !== undefined))) backoff.reset()
          this.log.down(this.origin, error)
          const lost = current.session.undelivered
          if (lost !== undefined) yield* this.losses.warn(lost.message)
          if (current.replaced) continue
        }
        if (!current?.ready || !current.lasted) {
          const what = current?.ready ? "a WebSocket ended within a second" : "an attempt to open a WebSocket failed"
          yield* this.failures.warn(`${what}: ${forLog(this.origin, error)}`)
        }
        const asked = yield* retryAfter(error instanceof StreamError ? error.headers : undefined, MAX_FEED_RETRY_AFTER)
        if (this.permanent || !(yield* backoff.wait(error, asked))) return yield* Effect.fail(error)
      }
    })
  }

  /** Ends the log and the sends, when `run` has ended. */
  settle(exit: Exit.Exit<void, RequestError | E>): void {
    const { origin } = this
    const session = this.current?.session
    this.timers.close()
    if (session !== undefined) this.log.attach(session.queue)
    if (Exit.isFailure(exit) && !Compat.isInterruptedOnly(exit.cause)) {
      const detail = "the WebSocket has stopped reconnecting"
      const cause = Cause.squash(exit.cause)
      const refusal = new ConnectionError({ reason: "Closed", origin, detail, unprocessed: true, cause })
      this.refuse(
        refusal,
        Option.getOrElse(Compat.failureOption(exit.cause), () => refusal)
      )
      this.log.end(origin, Effect.failCause(exit.cause))
      return
    }
    this.refuse(this.closedHere())
    // A socket that is still inflating can begin to discard after this.
    const result = Effect.suspend(() => (session?.discarding ? Effect.fail(discarded(origin)) : Effect.void))
    this.log.end(origin, result)
  }

  closedHere(): Loss {
    return asUnprocessed(closedLocally(this.origin, "the WebSocket was closed on this side"))
  }

  awaitUp(): Effect.Effect<Up, Loss> {
    const poll = (): Effect.Effect<Up, Loss> | undefined => {
      if (this.refusal !== undefined) return Effect.fail(this.refusal)
      if (this.stall.isStalled && this.activity.hasReader) return Effect.fail(readerStalled(this.origin))
      const current = this.usable()
      return current && Effect.succeed(current.up)
    }
    return Effect.suspend(() => {
      const polled = poll()
      if (polled !== undefined) return polled
      const own = this.preparedByCaller()
      return own ? Effect.succeed(own.up) : during(this.states.changed.until(poll), this.activity.addWaitingSender)
    })
  }

  send(messages: Message | ReadonlyArray<Message>, guard?: WriteGuard): Effect.Effect<void, StreamError | Loss> {
    return Effect.suspend(() => {
      if (this.refusal !== undefined) return Effect.fail(this.refusal)
      const session = (this.usable() ?? this.preparedByCaller())?.session
      if (session === undefined) {
        return rejectInvalid(this.origin, messages) ?? Effect.andThen(this.awaitUp(), this.send(messages, guard))
      }
      if (session.queue.isFull) this.activity.onSendWhileFull()
      const rest = startSend(session, messages, guard)
      if (rest === Effect.void) return rest
      // Only a send of which nothing was written moves on to the next socket.
      return Compat.catchAll(during(rest, this.activity.addWaitingSender), (error) =>
        error._tag !== "StreamError" && error.unprocessed ? this.send(messages, guard) : Effect.fail(error)
      )
    })
  }

  watchIds(ids: Ids): void {
    this.ids = ids
    this.current?.session.watchIds(ids)
  }

  close(
    fiber: Compat.Fiber<void, unknown>,
    code?: number,
    reason?: string
  ): Effect.Effect<void, StreamError | DownError> {
    return Effect.suspend(() => {
      const invalid = rejectInvalid(this.origin, { _tag: "Close", code, reason })
      if (invalid !== undefined) return invalid
      this.refuse(this.closedHere())
      const ended = this.inDoubt(this.latest)
      const closed = this.current?.socket.close(code, reason) ?? (ended ? finished(ended, true) : Effect.void)
      // One failure stands for both losses, or the Scope would die of the other after the app had handled this one.
      const closing = Effect.flatMap(Effect.exit(closed), (exit) => Effect.andThen(this.reportBacklog(), exit))
      // A socket in use ends `run` by itself.
      return this.current?.ready ? closing : Compat.onEnd(closing, () => Compat.interrupt(fiber))
    })
  }

  /** The finalizer. It comes before `run` is interrupted, which would not wait for the messages that were sent. */
  leave(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (Exit.isFailure(exit)) return Effect.void
      const session = this.inDoubt(this.latest)
      if (session !== undefined) this.refuse(this.closedHere())
      return Effect.andThen(session ? leave(session, exit) : Effect.void, Effect.orDie(this.reportBacklog()))
    })
  }

  private reportBacklog(): Effect.Effect<void, DownError> {
    return Effect.suspend(() => {
      const session = this.inDoubt(this.lostBacklog)
      return session ? finished(session, true) : Effect.void
    })
  }

  /** The socket, if its messages may be lost and the app has had no failure or Down event to say so. */
  private inDoubt(session: WebSocketSession | undefined): WebSocketSession | undefined {
    const gaveUp = this.states.current._tag === "Closed" && this.states.current.error !== undefined
    return session?.isInDoubt && !gaveUp && !(session.isFinished && this.log.showsGaps) ? session : undefined
  }

  private open(): Effect.Effect<OpenedSocket, RequestError | E, Connector | Scope.Scope | R> {
    const { headers, onOpen: _onOpen, retry: _retry, ...rest } = this.options
    // An Effect or a cookie jar may bring other credentials to the next attempt.
    const isFixed = ![this.url, headers, rest.tls].some(Effect.isEffect) && rest.cookies === undefined
    const resolved = Effect.zip(resolve(this.url), resolve(headers))
    return Effect.flatMap(
      [this.url, headers].some(Effect.isEffect) ? this.inTime(resolved, "url or headers") : resolved,
      ([url, headers]) =>
        Effect.tapError(dial(url, { ...rest, headers }, KEEPALIVE_MILLIS), (error) =>
          Effect.sync(() => {
            this.permanent = isPermanent(error) || (isFixed && isFinalRefusal(error))
          })
        )
    )
  }

  private inTime<A, E2, R2>(effect: Effect.Effect<A, E2, R2>, what: string): Effect.Effect<A, E2 | TimeoutError, R2> {
    const { prepareMillis } = this
    const late = Effect.flatMap(timeLimit(prepareMillis), () =>
      Effect.fail(preparingTimedOut(this.origin, what, prepareMillis))
    )
    return cutOff(effect, late)
  }

  private use({ session, socket }: OpenedSocket): Effect.Effect<never, RequestError | E, R> {
    const up: Up = { _tag: "Up", headers: socket.headers, protocol: socket.protocol }
    const openedAt = this.timers.now()
    const current: Current = { session, socket, up, openedAt, ready: false, replaced: false, lasted: undefined }
    this.current = current
    if (this.latest?.isInDoubt && this.latest.delivery.isBackedUp) this.lostBacklog ??= this.latest
    this.latest = session
    this.origin = session.origin
    this.log.up(up)
    session.changed.watch(() => this.wakeup.notify())
    session.readership = this.readershipOf(current)
    if (this.ids !== undefined) session.watchIds(this.ids)
    this.subscriptions.expire()
    const serve: Effect.Effect<never, StreamError | Loss> = Effect.suspend(() => {
      const { isIncomplete } = this.subscriptions
      if (isIncomplete && !this.isReaderBehind) return Effect.andThen(this.resume(), serve)
      // In one step, so that a subscription is either among these or is sent by `sendNow`.
      if (session.refusal === undefined) session.write(this.subscriptions.all, true)
      current.ready = true
      this.states.set(up)
      return isIncomplete ? cutOff(this.subscribeLate(), this.relay(current)) : this.relay(current)
    })
    const { onOpen } = this.options
    if (onOpen === undefined && !this.subscriptions.isIncomplete) return serve
    const stuck = session.changed
      .until(() => (session.released || session.outcome ? Effect.void : undefined))
      .pipe(
        Effect.andThen(timeLimit(ON_OPEN_GRACE_MILLIS)),
        Effect.flatMap(() =>
          current.ready ? Effect.never : Effect.fail(session.queue.error ?? (session.refusal as Loss))
        )
      )
    let isOpening = true
    // One fiber for both, so that what `onOpen` forks lasts as long as the socket.
    const served = Effect.suspend(() =>
      Effect.flatMap(onOpen?.(socket as WebSocket) ?? Effect.void, () => {
        isOpening = false
        return serve
      })
    )
    // A server can answer pings and never a login. A short `timeout` is meant for the handshake, so it does not apply.
    const loginMillis = Math.max(this.prepareMillis, PREPARE_MILLIS)
    const late = Effect.flatMap(timeLimit(loginMillis), () =>
      isOpening ? Effect.fail(openingTimedOut(this.origin, loginMillis)) : Effect.never
    )
    const limit = onOpen === undefined ? stuck : Effect.raceFirst(stuck, late)
    return Effect.tapError(cutOff(Effect.provideService(served, Preparing, current), limit), (error) =>
      Effect.sync(() => this.recordEnd(current, error))
    )
  }

  /** Whether the app is still reading the earlier sockets' messages, so that it does not know its last position. */
  private get isReaderBehind(): boolean {
    const { log, activity } = this
    return log.isBehind && (activity.hasReader || activity.mayReadSoon)
  }

  /** Sends do not wait for this, since the reader's handler may be the sender. */
  private subscribeLate(): Effect.Effect<never, StreamError> {
    const timeout = { timers: this.timers, millis: READER_CHECK_MILLIS, expire: () => undefined }
    return this.wakeup
      .until<void>(() => (this.isReaderBehind ? undefined : Effect.void), { timeout })
      .pipe(Effect.andThen(this.resume()), Effect.andThen(Effect.never))
  }

  private resume(): Effect.Effect<void, StreamError> {
    return Effect.suspend(() => {
      this.log.onResume()
      return this.subscriptions.complete()
    })
  }

  private readershipOf(current: Current): Readership {
    const { activity, log } = this
    return {
      get reads() {
        return activity.reads
      },
      get hasReader() {
        return activity.hasReader
      },
      discard: () => {
        // Only the relay of a socket that is in use goes on to report the gap.
        if (!current.ready || this.refusal !== undefined) return false
        const { isDiscarding } = log
        log.spill(true)
        this.wakeup.notify()
        return log.isDiscarding && !isDiscarding
      }
    }
  }

  /** Lets readers at a socket's messages, and fails with the reason for its end once it has none left. */
  private relay(current: Current): Effect.Effect<never, Loss> {
    const { session } = current
    const { queue } = session
    this.log.attach(queue)
    queue.widen(READ_AHEAD)
    const watching: Effect.Effect<never, Loss> = Effect.flatten(
      this.wakeup.until((): Effect.Effect<Effect.Effect<never, Loss>, Loss> | undefined => {
        if (this.refusal !== undefined) return session.isFinished ? Effect.fail(this.refusal) : undefined
        const { isDiscarding } = this.log
        this.makeRoom(session)
        if (this.log.isDiscarding && !isDiscarding) {
          return Effect.as(this.overflows.warn(discardingFor(this.origin)), watching)
        }
        const error = queue.error ?? (session.released ? session.refusal : undefined)
        if (error !== undefined) this.recordEnd(current, error)
        return queue.isEmpty && queue.error !== undefined ? Effect.fail(queue.error) : undefined
      })
    )
    return watching
  }

  /** Moves unread messages out of the way of a socket that is ending, or of an app that only sends. */
  private makeRoom({ queue, refusal }: WebSocketSession): void {
    const ending = refusal !== undefined
    if (!ending && !queue.isFull) return
    const { sendOnlyIn, discardIn } = this.activity
    if (ending || sendOnlyIn <= 0) this.log.spill((ending ? sendOnlyIn : discardIn) <= 0)
    if (!queue.isEmpty) this.idleCheck.set(sendOnlyIn > 0 ? sendOnlyIn : discardIn)
    if (ending && !queue.isEmpty) this.stall.start()
    else this.stall.stop()
  }

  private recordEnd(current: Current, error: RequestError | E): void {
    if (current.lasted !== undefined) return
    current.lasted = this.timers.now() - current.openedAt >= STABLE_MILLIS
    this.states.set({ _tag: "Down", error })
  }

  /** A gap runs from a Down to an Up, so a socket with a hole in its messages is closed, and another is opened. */
  private replace(): void {
    const current = this.usable()
    if (current === undefined) return
    current.replaced = true
    current.session.goAway()
  }

  private usable(): Current | undefined {
    const { current } = this
    return current?.ready && current.session.refusal === undefined ? current : undefined
  }

  /** The feed is not up until its socket has been prepared, so a fiber that does that work would wait for itself. */
  private preparedByCaller(): Current | undefined {
    const { current } = this
    const fiber = current !== undefined && current.session.refusal === undefined ? Compat.runningFiber() : undefined
    const own = fiber && Option.getOrUndefined(Context.getOption(Compat.contextOf(Compat.runtimeOf(fiber)), Preparing))
    return own === current ? current : undefined
  }

  private refuse(refusal: Loss, error?: RequestError | E): void {
    this.refusal ??= refusal
    this.states.set({ _tag: "Closed", error })
    this.wakeup.notify()
  }
}
