/** A Reconnector as the Effects of the public reconnecting WebSocket. */
import type { ConnectionError, RequestError } from "@effect-gun/core"
import type { Connector } from "@effect-gun/core/protocol"
import { Fibers, forEach, type Inbox, nextOf, Timers, toStream } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import * as Compat from "#effect"
import type { Message } from "../../Frame.js"
import type { ReconnectingOptions } from "../../options.js"
import type { Reconnecting } from "../../sockets.js"
import { checkDial } from "../handshake/dial.js"
import { invalidOptions } from "../session/errors.js"
import type { Attendance } from "./activity.js"
import { Reconnector, type Url } from "./reconnector.js"

/** A `receive` counts as reading for as long as it waits. */
const asReader = <A, E>(attendance: Attendance, wait: Effect.Effect<A, E>): Effect.Effect<A, E> => {
  let leave: (() => void) | undefined
  const counted = Effect.suspend(() => {
    leave = attendance.addReader()
    return wait
  })
  return Compat.onEnd(counted, () => leave?.())
}

const bind = <E, R>(reconnector: Reconnector<E, R>, fiber: Compat.Fiber<void, unknown>): Reconnecting<E> => {
  const { log, states, attendance } = reconnector
  const { changed } = log
  const reader =
    <A>(take: (most: number) => Array<A>) =>
    (): Inbox<A, RequestError | E> => ({
      changed,
      shared: true,
      take,
      ending: () => log.ending(),
      leave: attendance.addReader()
    })
  const openMessages = reader((most) => log.takeMessages(most))
  const takeOne = (): Array<Message> => {
    attendance.onRead()
    return log.takeMessages(1)
  }
  const next = nextOf({ changed, take: takeOne }, () => {
    const ending = log.ending()
    return ending && Effect.flatMap(ending, () => Effect.fail(reconnector.closedHere()))
  })
  return {
    events: toStream(reader((most) => log.takeEvents(most))),
    messages: toStream(openMessages),
    forEach: (f) => forEach(openMessages, f),
    receive: Effect.suspend(() => {
      const taken = takeOne()
      return taken.length > 0 ? Effect.succeed(taken[0]) : asReader(attendance, next)
    }),
    state: Effect.sync(() => states.current),
    states: toStream(() => states.watch()),
    awaitUp: reconnector.awaitUp(),
    send: (messages) => reconnector.send(messages),
    subscribe: (key, message) => reconnector.subscribe(key, message),
    unsubscribe: (key, message) => reconnector.unsubscribe(key, message),
    close: (code, reason) => reconnector.close(fiber, code, reason)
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
    if ("closeCodeIsError" in rest) {
      return yield* invalidOptions(origin, "the option closeCodeIsError is not known here: retry is given each close")
    }
    const timers = new Timers(yield* Effect.clockWith(Effect.succeed), new Fibers(yield* Compat.runtime<never>()))
    const reconnector = new Reconnector(origin, url, options, timers)
    const fiber = yield* Effect.forkScoped(Effect.interruptible(reconnector.run()))
    fiber.addObserver((exit) => reconnector.settle(exit))
    return bind(reconnector, fiber)
  })
