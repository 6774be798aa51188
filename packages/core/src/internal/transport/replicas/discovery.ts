/** Reads an origin's addresses, from DNS or from `balance.endpoints`, and again while the origin is in use. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Compat from "#effect"
import { ConnectionError, TimeoutError } from "../../../Errors.js"
import { checkOptions } from "../../base/errors.js"
import type { Timer } from "../../base/runtime/timers.js"
import type { Origin } from "../../http/origin.js"
import type { ConnectFailure } from "../link/dial.js"
import type { Env } from "../link/env.js"
import { type BalanceSettings, type HostAndPort, readEndpointList } from "./settings.js"

/** The limit on one reading where there is no `connectTimeout`. Without it, one that hung would block all later ones. */
const READ_MILLIS = 10_000
/** An outage causes no more than one reading in this time. */
const OUTAGE_MILLIS = 1000

type Addresses = ReadonlyArray<HostAndPort>

export interface DiscoveryOwner {
  /** Whether the origin has been used since this was last asked. */
  takeUse(): boolean
  /** The list is never empty. */
  onAddresses(addresses: Addresses): void
  onNoAddresses(failure: ConnectFailure): void
}

const notFound = ({ label }: Origin, what: string, cause?: unknown): ConnectionError =>
  new ConnectionError({ reason: "Dns", option: "balance", origin: label, detail: what, unprocessed: true, cause })

const resolve = ({ socket, settings: { tcp } }: Env, origin: Origin): Effect.Effect<Addresses, ConnectionError> => {
  const { host, port } = origin.address as HostAndPort
  return Effect.map(socket.resolveAll(host, tcp), (hosts) => hosts.map((each) => ({ host: each, port })))
}

const sourceOf = (
  env: Env,
  origin: Origin,
  { endpoints }: BalanceSettings
): Effect.Effect<Addresses, ConnectionError> => {
  if (endpoints === undefined) return Effect.suspend(() => resolve(env, origin))
  if (!Effect.isEffect(endpoints)) return Effect.succeed(endpoints as Addresses)
  // The user's error is not quoted, since it may hold a credential.
  const given = Compat.catchAllCause(endpoints as Effect.Effect<unknown, unknown>, (cause) =>
    Effect.fail(notFound(origin, "the Effect of the option balance.endpoints failed", Cause.squash(cause)))
  )
  return Effect.flatMap(given, (list) => checkOptions(() => readEndpointList(list, "balance.endpoints")))
}

export class Discovery {
  /** Whether the list is missing, or was left to age while the origin was not in use. */
  isStale = true
  private hasList = false
  private fiber: Compat.Fiber<Addresses, ConnectionError> | undefined = undefined
  private outageAt = Number.NEGATIVE_INFINITY
  /** The limit on a reading, or the time until the next. */
  private readonly timer: Timer
  private readonly source: Effect.Effect<Addresses, ConnectionError>

  constructor(
    private readonly env: Env,
    private readonly origin: Origin,
    private readonly settings: BalanceSettings,
    private readonly owner: DiscoveryOwner
  ) {
    this.source = sourceOf(env, origin, settings)
    this.timer = env.timers.timer(() => this.onTimer())
  }

  get isReading(): boolean {
    return this.fiber !== undefined
  }

  read(): void {
    if (this.isReading) return
    const { connectTimeout } = this.env.settings
    this.timer.set(Number.isFinite(connectTimeout) ? connectTimeout : READ_MILLIS)
    const fiber = this.env.fibers.fork(Effect.andThen(Compat.yieldNow, this.source))
    this.fiber = fiber
    fiber.addObserver((exit) => {
      if (this.fiber !== fiber) return
      this.fiber = undefined
      if (Exit.isFailure(exit)) this.fail(this.failureOf(Cause.squash(exit.cause)))
      else if (exit.value.length === 0) this.fail(notFound(this.origin, "the list of its replicas is empty"))
      else {
        this.hasList = true
        this.rest()
        this.owner.onAddresses(exit.value)
      }
    })
  }

  /** Every replica has failed, so they may all have moved. */
  onOutage(): void {
    const now = this.env.timers.now()
    if (now - this.outageAt < OUTAGE_MILLIS) return
    this.outageAt = now
    this.read()
  }

  stop(): void {
    const { fiber } = this
    this.fiber = undefined
    this.isStale = true
    this.timer.clear()
    if (fiber !== undefined) this.env.fibers.interrupt(fiber)
  }

  private onTimer(): void {
    if (this.isReading) {
      const detail = `its addresses were not read within connectTimeout (${this.timer.millis} ms)`
      this.stop()
      this.fail(new TimeoutError({ reason: "Connect", origin: this.origin.label, detail, unprocessed: true }))
    } else if (this.owner.takeUse()) this.read()
    else this.isStale = true
  }

  private failureOf(error: unknown): ConnectionError {
    return error instanceof ConnectionError ? error : notFound(this.origin, "its addresses could not be read", error)
  }

  private fail(failure: ConnectFailure): void {
    if (this.hasList) this.rest()
    else this.timer.clear()
    this.owner.onNoAddresses(failure)
  }

  private rest(): void {
    this.isStale = false
    this.timer.set(this.settings.refresh)
  }
}
