/** A Reconnector as the Effects of the public reconnecting WebSocket. */

import type { ConnectionError, RequestError } from "@effect-gun/core"
import { type Connector, checkOptions, Read } from "@effect-gun/core/protocol"
import { forEach, type Inbox, makeTimers, nextOf, toStream } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type * as Compat from "#effect"
import type { Message } from "../../Frame.js"
import type { ReconnectingOptions } from "../../options.js"
import type { Reconnecting } from "../../sockets.js"
import { checkDial } from "../handshake/dial.js"
import { CARRIER, type Carrying } from "../session/binding.js"
import { during } from "./activity.js"
import { PREPARE_MILLIS, Reconnector, type Url } from "./reconnector.js"

const bind = <E, R>(reconnector: Reconnector<E, R>, fiber: Compat.Fiber<void, unknown>): Reconnecting<E> & Carrying => {
  const { log, states, activity, subscriptions } = reconnector
  const { changed } = log
  const reader =
    <A>(take: (most: number) => Array<A>) =>
    (): Inbox<A, RequestError | E> => ({
      changed,
      shared: true,
      take: (most) => {
        activity.reads++
        return take(most)
      },
      ending: () => log.ending(),
      leave: activity.addReader()
    })
  const openMessages = reader((most) => log.takeMessages(most))
  const takeOne = (): Array<Message> => {
    activity.reads++
    activity.onRead()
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
      return taken.length > 0 ? Effect.succeed(taken[0]) : during(next, activity.addReader)
    }),
    state: Effect.sync(() => states.current),
    states: states.stream(),
    awaitUp: reconnector.awaitUp(),
    send: (messages) => reconnector.send(messages),
    // Not the Reconnector itself, whose URL and headers would show when the socket is logged.
    [CARRIER]: {
      send: (message, guard) => reconnector.send(message, guard),
      watchIds: (ids) => reconnector.watchIds(ids)
    },
    subscribe: (key, message) => subscriptions.subscribe(key, message),
    unsubscribe: (key, message) => subscriptions.unsubscribe(key, message),
    close: (code, reason) => reconnector.close(fiber, code, reason)
  }
}

export const reconnect = <E = never, R = never>(
  url: Url<E, R>,
  options: ReconnectingOptions<E, R> = {}
): Effect.Effect<Reconnecting<E>, ConnectionError, Connector | Scope.Scope | R> =>
  Effect.gen(function* () {
    const { headers: _headers, onOpen, retry, ...rest } = options
    const fixedUrl = Effect.isEffect(url) ? undefined : (url as string | URL)
    const origin = yield* checkDial(fixedUrl, rest, ["controlFrames", "closeCodeIsError"])
    const prepareMillis = yield* checkOptions(() => {
      Read.matching(Schedule.isSchedule, "a Schedule")(retry, "retry")
      Read.callback()(onOpen, "onOpen")
      return Read.millis(PREPARE_MILLIS)(rest.timeout, "timeout")
    }, origin)
    const reconnector = new Reconnector(origin, url, options, yield* makeTimers, prepareMillis)
    const fiber = yield* Effect.forkScoped(Effect.interruptible(reconnector.run()))
    fiber.addObserver((exit) => reconnector.settle(exit))
    yield* Effect.addFinalizer((exit) => reconnector.leave(exit))
    return bind(reconnector, fiber)
  })
