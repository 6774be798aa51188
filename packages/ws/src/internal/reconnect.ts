/** One fiber opens a socket, moves its messages to the event log until it ends, waits as the Schedule says, and repeats. */
import { ConnectionError, type RequestError, type StreamError } from "@effect-gun/core"
import { asUnprocessed, type Connector, closedLocally, type Loss } from "@effect-gun/core/protocol"
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { identity } from "effect/Function"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { Frame, Message } from "../Frame.js"
import type { Event, Reconnecting, ReconnectingOptions, WebSocket } from "../WebSocket.js"
import { watch } from "./binding.js"
import { checkDial, dial } from "./dial.js"
import { discarded, invalidOptions, invalidRequest } from "./errors.js"
import { EventLog } from "./eventLog.js"
import { faultOf } from "./frameWriter.js"
import { streamOf, whenReady } from "./reading.js"
import type { Opened } from "./upgrade.js"

/** A server that accepts and then hangs up at once must not reset the back-off. */
const STABLE_MILLIS = 1000

const defaultRetry = Schedule.jittered(
  Compat.whileEither(Schedule.exponential("250 millis"), Schedule.spaced("30 seconds"))
)

const HOPELESS: ReadonlyArray<string> = ["InvalidOptions", "InvalidRequest", "Certificate"]

const resolve = <A, E, R>(value: A | Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.isEffect(value) ? (value as Effect.Effect<A, E, R>) : Effect.succeed(value as A)

const messagesOf = <E>(events: Array<Event<E>>): Array<Message> =>
  events.filter((event) => event._tag === "Message").map((event) => event.message)

type Url<E, R> = string | URL | Effect.Effect<string | URL, E, R>

class Reconnector<E, R> {
  private readonly watchers = new Set<() => void>()
  readonly log = new EventLog<E>(() => this.notify())
  /** The latest socket, from its opening until all its messages are in the log. */
  private opened: Opened | undefined = undefined
  /** Whether that socket is past `onOpen`. */
  private ready = false
  private delivered = false
  private hopeless = false
  private refusal: Loss | undefined = undefined

  constructor(
    private origin: string,
    private readonly url: Url<E, R>,
    private readonly options: ReconnectingOptions<E, R>
  ) {}

  run(): Effect.Effect<void, RequestError | E, Connector | R> {
    return Effect.gen(Compat.self(this), function* () {
      const schedule: Schedule.Schedule<unknown, RequestError | E> = this.options.retry ?? defaultRetry
      const retry = yield* Compat.driver(schedule)
      while (this.refusal === undefined) {
        let upAt = 0
        const attempt = this.open().pipe(
          Effect.tap(() => Effect.map(Clock.currentTimeMillis, (now) => (upAt = now))),
          Effect.flatMap((opened) => this.use(opened))
        )
        const error = yield* Effect.flip(Effect.scoped(attempt))
        if (this.opened === undefined) this.log.connectFailed(error)
        else {
          const stable = (yield* Clock.currentTimeMillis) - upAt >= STABLE_MILLIS
          // A socket that failed in `onOpen` may have brought messages too.
          yield* Effect.flip(this.forward(this.opened))
          if (this.refusal !== undefined) return
          if (this.ready && (stable || this.delivered)) yield* retry.reset
          this.opened = undefined
          this.ready = this.delivered = false
          this.log.down(error)
        }
        if (this.hopeless) return yield* Effect.fail(error)
        yield* Effect.mapError(retry.next(error), () => error)
      }
    })
  }

  /** Ends the log and the sends, when `run` has ended. */
  settle(exit: Exit.Exit<void, RequestError | E>): void {
    const session = this.opened?.session
    // Each take makes room for more of what has arrived to be decoded.
    while (session?.inbox.isEmpty === false) this.log.messages(session.inbox.takeAll() as Array<Message>)
    if (Exit.isFailure(exit) && !Compat.isInterruptedOnly(exit.cause)) {
      const message = `${this.origin}: the WebSocket has stopped reconnecting`
      this.refuse(
        new ConnectionError({ reason: "Closed", message, unprocessed: true, cause: Cause.squash(exit.cause) })
      )
      this.log.inbox.end({ error: exit.cause, clean: false })
      return
    }
    this.refuse(this.closedHere())
    const clean = session?.discarding !== true
    this.log.inbox.end({ error: Cause.fail(discarded(this.origin)), clean })
  }

  send(messages: Message | ReadonlyArray<Message>): Effect.Effect<void, StreamError | Loss> {
    return Effect.suspend(() => {
      if (this.refusal !== undefined) return Effect.fail(this.refusal)
      const socket = this.usable()
      if (socket !== undefined) {
        // Only a send of which nothing was written moves on to the next socket.
        return Compat.catchAll(socket.send(messages), (error) =>
          error._tag !== "StreamError" && error.unprocessed ? this.send(messages) : Effect.fail(error)
        )
      }
      const fault = faultOf(messages)
      if (fault !== undefined) return Effect.fail(invalidRequest(this.origin, fault))
      const changed = watch(this.watchers, () => (this.refusal || this.usable() ? Effect.void : undefined))
      return Effect.andThen(changed, this.send(messages))
    })
  }

  close(fiber: Compat.Fiber<void, unknown>, code?: number, reason?: string): Effect.Effect<void, StreamError> {
    return Effect.suspend(() => {
      const frame: Frame = { _tag: "Close", code, reason }
      const fault = faultOf(frame)
      if (fault !== undefined) return Effect.fail(invalidRequest(this.origin, fault))
      this.refuse(this.closedHere())
      const closing = this.opened?.socket.close(code, reason) ?? Effect.void
      // A socket in use ends `run` by itself, once the reader has taken its messages.
      return this.ready
        ? closing
        : Effect.ensuring(
            closing,
            Effect.sync(() => Compat.interrupt(fiber))
          )
    })
  }

  private open(): Effect.Effect<Opened, RequestError | E, Connector | Scope.Scope | R> {
    const { headers, onOpen: _onOpen, retry: _retry, ...rest } = this.options
    return Effect.flatMap(Effect.zip(resolve(this.url), resolve(headers)), ([url, headers]) =>
      Effect.tapError(dial(url, { ...rest, headers }), (error) =>
        Effect.sync(() => {
          this.hopeless = HOPELESS.includes(error.reason)
        })
      )
    )
  }

  private use(opened: Opened): Effect.Effect<never, Loss | E, R> {
    return Effect.gen(Compat.self(this), function* () {
      const { session, socket } = opened
      this.opened = opened
      this.origin = session.origin
      this.log.up({ _tag: "Up", headers: socket.headers, protocol: socket.protocol })
      if (this.options.onOpen !== undefined) yield* this.options.onOpen(socket as WebSocket)
      this.ready = true
      this.notify()
      return yield* this.forward(opened)
    })
  }

  /** Moves messages to the log, at its reader's pace, and fails with the reason that there are no more. */
  private forward({ session: { inbox } }: Opened): Effect.Effect<never, Loss> {
    const move = (): void => {
      this.delivered = true
      this.log.messages(inbox.takeAll() as Array<Message>)
    }
    const moved = whenReady(inbox, move, (ending) => Effect.fail(ending.error))
    const room = watch(this.watchers, () => (this.log.inbox.isFull ? undefined : Effect.void))
    return Effect.forever(Effect.andThen(moved, room))
  }

  private usable(): Opened["socket"] | undefined {
    return this.ready && this.opened?.session.refusal === undefined ? this.opened?.socket : undefined
  }

  private closedHere(): Loss {
    return asUnprocessed(closedLocally(this.origin, "the WebSocket was closed on this side"))
  }

  private refuse(refusal: Loss): void {
    this.refusal ??= refusal
    this.notify()
  }

  private notify(): void {
    for (const watcher of this.watchers) watcher()
  }
}

export const reconnect = <E = never, R = never>(
  url: Url<E, R>,
  options: ReconnectingOptions<E, R> = {}
): Effect.Effect<Reconnecting<E>, ConnectionError, Connector | Scope.Scope | R> =>
  Effect.gen(function* () {
    const { headers: _headers, onOpen, retry, ...rest } = options
    const origin = yield* checkDial(Effect.isEffect(url) ? undefined : (url as string | URL), rest)
    if (retry !== undefined && !Schedule.isSchedule(retry)) {
      return yield* invalidOptions(origin, "the option retry must be a Schedule")
    }
    if (onOpen !== undefined && typeof onOpen !== "function") {
      return yield* invalidOptions(origin, "the option onOpen must be a function")
    }
    if ("controlFrames" in rest) return yield* invalidOptions(origin, "the option controlFrames is not known")
    const reconnector = new Reconnector(origin, url, options)
    const fiber = yield* Effect.forkScoped(Effect.interruptible(reconnector.run()))
    fiber.addObserver((exit) => reconnector.settle(exit))
    const read = <A>(select: (events: Array<Event<E>>) => Array<A>): Stream.Stream<A, RequestError | E> =>
      Compat.catchStream(streamOf(reconnector.log.inbox, select), Stream.failCause)
    return {
      events: read(identity),
      messages: read(messagesOf),
      send: (messages) => reconnector.send(messages),
      close: (code, reason) => reconnector.close(fiber, code, reason)
    }
  })
