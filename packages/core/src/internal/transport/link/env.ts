/** What a connection or pool owns, and lends to its links and calls. */

import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import * as Compat from "#effect"
import type { ConnectionError, TimeoutError } from "../../../Errors.js"
import type * as Socket from "../../../Socket.js"
import * as Zlib from "../../../Zlib.js"
import { checkOptions, Invalid } from "../../base/errors.js"
import { Fibers } from "../../base/runtime/fibers.js"
import { Services } from "../../base/runtime/services.js"
import { Timers } from "../../base/runtime/timers.js"
import type { Origin } from "../../http/origin.js"
import { Connector } from "../../protocol/contract.js"
import type { CallEnv } from "../call/env.js"
import { PendingUploads } from "../call/pendingUploads.js"
import type { Timeline } from "../call/watcher.js"
import { Farewells } from "./farewells.js"
import { configureDrivers, type Driver, type Drivers, type Settings } from "./settings.js"

/** Told as each phase ends: those of this machine's own socket, and then those of any tunnels in it. */
export type OnPhase = (phase: "dns" | "tcp" | "tls" | "tunnel" | "tunnelTls") => void

/** What is known of a connection that has just been opened. */
export interface Opened {
  /** The stream on this machine's own socket, under any proxies. */
  readonly base: Socket.ByteStream
  readonly driver: Driver
  readonly timeline?: Timeline
}

/**
 * Runs an attempt to connect, and may add its timeline. `caller` is the one whose request needs the connection. A timeout
 * interrupts the attempt, and `timedOut` tells that from an attempt that nobody wants any more.
 */
export type DialWatcher = <A extends Opened>(
  env: Env,
  origin: Origin,
  caller: Compat.Runtime<never> | undefined,
  timedOut: () => TimeoutError | undefined,
  connect: (onPhase: OnPhase | undefined) => Effect.Effect<A, ConnectionError>
) => Effect.Effect<A, ConnectionError>

export class Env implements CallEnv {
  readonly socket: Socket.Service
  readonly zlib: Zlib.Service | undefined
  readonly drivers: Drivers
  readonly fibers: Fibers
  readonly timers: Timers
  readonly farewells = new Farewells()

  flushes = 0
  private lastId = 0
  private madeServices: Services | undefined = undefined
  private pending: PendingUploads | undefined = undefined

  /** Throws `Invalid`. */
  constructor(
    readonly settings: Settings,
    readonly runtime: Compat.Runtime<Connector>,
    clock: Clock.Clock,
    private readonly update: (counter: Compat.Counter, change: number) => void,
    readonly watchDial: DialWatcher
  ) {
    this.socket = Context.get(Compat.contextOf(runtime), Connector)
    this.zlib = Option.getOrUndefined(Context.getOption(Compat.contextOf(runtime), Zlib.Zlib))
    this.drivers = configureDrivers(Compat.contextOf(runtime), settings)
    this.fibers = new Fibers(runtime)
    this.timers = new Timers(clock, this.fibers)
    if (settings.decompress) this.requireZlib()
  }

  /** For the user's Effects, such as `headers` and middleware. */
  get services(): Services {
    this.madeServices ??= new Services(Compat.contextOf(this.runtime))
    return this.madeServices
  }

  /** Made when it is first needed, so that an idle connection has none. */
  get pendingUploads(): PendingUploads {
    this.pending ??= new PendingUploads()
    return this.pending
  }

  nextId(): number {
    return ++this.lastId
  }

  /** Makes every call discard what it has not read. */
  flush(): void {
    this.flushes++
  }

  requireZlib(): void {
    if (this.zlib === undefined) throw new Invalid("the option decompress needs NodeZlib.layer, which is not provided")
  }

  count(metric: Compat.Counter, change: number): void {
    if (this.settings.telemetry.metrics) this.update(metric, change)
  }

  /** The logger of one origin, or undefined when `trace` is off, so that `trace?.(...)` builds no text. */
  tracer(origin: string): ((event: string) => void) | undefined {
    if (!this.settings.trace) return undefined
    return (event) => void this.fibers.fork(Effect.logInfo(`${origin}: ${event}`))
  }
}

export const makeEnv = (settings: Settings, watchDial: DialWatcher): Effect.Effect<Env, ConnectionError, Connector> =>
  Effect.flatMap(
    Effect.all([Compat.runtime<Connector>(), Clock.clockWith(Effect.succeed), Compat.counting]),
    ([runtime, clock, update]) => checkOptions(() => new Env(settings, runtime, clock, update, watchDial))
  )

/**
 * Closes a connection or pool with the Scope, and waits for its fibers. `Effect.addFinalizer` would keep a copy of the
 * fiber's whole state, which is several times the size of an idle connection.
 */
export const closeWithScope = (owner: { readonly env: Env; close(): void }): Effect.Effect<void, never, Scope.Scope> =>
  Compat.scopeWith((scope) =>
    Scope.addFinalizerExit(scope, (exit) => {
      const { pendingUploads, farewells, timers, fibers, settings } = owner.env
      const close = Effect.suspend(() => {
        owner.close()
        return fibers.close()
      })
      if (exit._tag !== "Success") {
        // The Scope keeps its own outcome, so a loss is only logged.
        pendingUploads.giveUpAfter(timers, settings.shutdownTimeout, () => owner.close())
        return Effect.ensuring(Effect.exit(pendingUploads.flush(timers)), close)
      }
      return Effect.ensuring(
        Effect.flatMap(Effect.exit(pendingUploads.flush(timers)), (flushed) =>
          Effect.andThen(farewells.run(), flushed)
        ),
        close
      )
    })
  )
