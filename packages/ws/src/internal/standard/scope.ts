/** Ties the sockets of a standard class to a Scope. Each has one fiber, which holds its connection. */

import type { ConnectionError, RequestError } from "@effect-gun/core"
import { asUnprocessed, type Connector, checkOptions, closedLocally, Read } from "@effect-gun/core/protocol"
import { checkConnectionOptions, Fibers, overDefaults, pairsOf, Signal, timeLimit } from "@effect-gun/core/upgrade"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Compat from "#effect"
import type { ConnectOptions, StandardOptions } from "../../options.js"
import type { Standard } from "../../standard.js"
import { GOING_AWAY } from "../frames/wire.js"
import { checkDial, dial, pick } from "../handshake/dial.js"
import { requestHeaders } from "../handshake/headers.js"
import { abnormal, closingTimedOut, NO_ORIGIN } from "../session/errors.js"
import { CLOSING_MILLIS, isOwnOption, readSettings } from "../session/settings.js"
import type { Owner, StateMachine } from "./stateMachine.js"
import { makeClass } from "./webSocketClass.js"

const readMaxBufferedAmount = Read.integer(256 * 1024 * 1024)

class Sockets implements Owner {
  private readonly live = new Set<StateMachine>()
  private readonly changed = new Signal()
  private readonly fibers: Fibers
  private closed = false

  constructor(
    runtime: Compat.Runtime<Connector>,
    private readonly options: ConnectOptions,
    readonly maxBufferedAmount: number
  ) {
    this.fibers = new Fibers(runtime as Compat.Runtime<never>)
  }

  connect(machine: StateMachine): () => void {
    const { host } = machine.target.url
    this.live.add(machine)
    // The services are those of the runtime.
    const holding = Effect.scoped(this.hold(machine)) as Effect.Effect<void, RequestError>
    const fiber = this.fibers.fork(Compat.underPresentSpan(holding))
    fiber.addObserver((exit) => {
      if (Exit.isSuccess(exit)) return
      const broken = (): RequestError => abnormal(host, "Closed", "the WebSocket was cut off", Cause.squash(exit.cause))
      machine.fail(Option.getOrElse(Compat.failureOption(exit.cause), broken))
    })
    return () => this.fibers.interrupt(fiber)
  }

  onClosed(machine: StateMachine): void {
    this.live.delete(machine)
    this.changed.notify()
  }

  /** Ends once every socket has fired its `close` event. If the Scope `succeeded` and messages may be lost, it dies. */
  close(closingTimeout: number, succeeded: boolean): Effect.Effect<void> {
    return Effect.gen(Compat.self(this), function* () {
      this.closed = true
      // Those that listeners make from now on fail by themselves.
      const open = [...this.live]
      const allClosed = this.changed.until(() => (open.some((each) => this.live.has(each)) ? undefined : Effect.void))
      for (const machine of open) machine.close({ code: GOING_AWAY, reason: "" })
      // A handshake that has begun has a limit of its own, which starts again while the server makes progress.
      do yield* Effect.raceFirst(Effect.interruptible(allClosed), Effect.interruptible(timeLimit(closingTimeout)))
      while (succeeded && open.some((machine) => machine.isClosing))
      for (const machine of open) machine.fail(closingTimedOut(machine.target.url.host, closingTimeout))
      yield* this.fibers.close()
      yield* allClosed
      const lost = open.find((machine) => machine.undelivered !== undefined)
      if (succeeded && lost !== undefined) yield* Effect.die(lost.undelivered)
    })
  }

  private hold(machine: StateMachine): Effect.Effect<void, RequestError, Connector | Scope.Scope> {
    const { url, protocols, headers: own } = machine.target
    return Effect.gen(Compat.self(this), function* () {
      if (this.closed) return yield* asUnprocessed(closedLocally(url.host, "the WebSocket class's Scope has closed"))
      const headers = yield* checkOptions(() => overDefaults(pairsOf(this.options.headers), pairsOf(own)), url.host)
      // One class serves both kinds of URL.
      const tls = /^(ws|http):$/.test(url.protocol) ? undefined : this.options.tls
      const { session, socket } = yield* dial(url, { ...this.options, protocols, headers, tls })
      machine.onOpen({ session, socket })
      yield* session.changed.until(() => (session.released && session.outcome ? Effect.void : undefined))
      // The `close` event tells how it ended.
      session.onTold()
    })
  }
}

export const standard = (
  given: StandardOptions = {}
): Effect.Effect<Standard, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const { maxBufferedAmount, ...options } = { ...given }
    yield* checkDial(undefined, options, ["protocols", "controlFrames", "closeCodeIsError"])
    // All are checked now, since a library that is given the class may retry in silence after an `error` event.
    const [settings, limit] = yield* checkOptions(() => {
      const settings = readSettings(pick(options, isOwnOption))
      checkConnectionOptions(pick(options, (name) => name !== "headers" && !isOwnOption(name)))
      requestHeaders("", settings, options.headers)
      return [settings, readMaxBufferedAmount(maxBufferedAmount, "maxBufferedAmount")] as const
    }, NO_ORIGIN)
    const sockets = new Sockets(yield* Compat.runtime<Connector>(), options, limit)
    yield* Effect.addFinalizer((exit) => sockets.close(settings.closingTimeout ?? CLOSING_MILLIS, Exit.isSuccess(exit)))
    return makeClass(sockets) as Standard
  })
