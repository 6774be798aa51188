/**
 * Decides when a connection has become useless: it has gone silent, never sent SETTINGS, or allows no stream.
 *
 * Silence is judged in two steps, because a server that is only busy looks like one that is gone. A probe that is not
 * answered soon costs the connection its new requests, which harms nobody. Only a long silence ends those in progress.
 */
import type { DownError } from "@effect-gun/core"
import { closedLocally, type SessionHost, type Timer } from "@effect-gun/core/protocol"
import * as Failures from "./failures.js"

/** Giving up after a shorter silence than this says nothing about the connection. */
const SUSPECT_MILLIS = 250
/** A probe gets half the silence that led to it, within these bounds, so that a retry still has time to succeed. */
const MIN_PROBE_MILLIS = 200
const MAX_PROBE_MILLIS = 1000
/** On a slow path it gets this many round trips. */
const PROBE_ROUND_TRIPS = 3
/** How long a silence must last before it ends the streams in progress. */
const DEAD_MILLIS = 10_000
/** A stream limit of 0 is meant to be brief (RFC 9113 §6.5.2). It is borne this long, or until a request gives up. */
const STARVED_MILLIS = 10_000

/** What the watchdog does to its connection. */
export interface Watched {
  probe(): void
  /** Takes no more requests, and closes with `loss` once the streams have finished. */
  giveUp(loss: DownError): void
  close(loss: DownError): void
}

export class Watchdog {
  private state: "trusted" | "probing" | "silent" = "trusted"
  /** When the server was last heard, or when it was first asked for something after that. */
  private quietSince = 0
  private asked = false
  /** How long the server's SETTINGS took. */
  private roundTrip = 0
  private startedAt = 0
  private starvedSince = 0
  private readonly greeting: Timer
  private readonly verdict: Timer
  private readonly starvation: Timer

  constructor(
    private readonly watched: Watched,
    private readonly host: Pick<SessionHost, "origin" | "timers" | "connectTimeout">
  ) {
    const { origin, timers } = host
    this.greeting = timers.timer(() => this.condemn(Failures.noSettings(origin, this.greetingMillis)))
    this.verdict = timers.timer(() => this.judge())
    this.starvation = timers.timer(() =>
      watched.giveUp(closedLocally(origin, "the server allowed no streams (SETTINGS_MAX_CONCURRENT_STREAMS is 0)"))
    )
  }

  get inDoubt(): boolean {
    return this.state !== "trusted"
  }

  start(): void {
    this.quietSince = this.startedAt = this.host.timers.now()
    this.greeting.set(this.greetingMillis)
  }

  stop(): void {
    for (const timer of [this.greeting, this.verdict, this.starvation]) timer.clear()
  }

  /** Something was sent that the server should answer. */
  onAsked(): void {
    if (this.asked) return
    this.asked = true
    this.quietSince = this.host.timers.now()
  }

  /** Any byte shows that the server is there. */
  onHeard(): void {
    this.asked = false
    this.quietSince = this.host.timers.now()
    this.state = "trusted"
    this.verdict.clear()
  }

  onSettings(maxStreams: number): void {
    if (this.greeting.isSet) this.roundTrip = this.host.timers.now() - this.startedAt
    this.greeting.clear()
    if (maxStreams > 0) this.starvation.clear()
  }

  /** A probe may be stuck behind an upload, which moves only if the server is taking it. */
  onDrain(): void {
    if (this.state === "silent") this.verdict.set(DEAD_MILLIS)
  }

  /** A request waits because the stream limit is 0. */
  onStarved(): void {
    if (this.starvation.isSet) return
    this.starvedSince = this.host.timers.now()
    this.starvation.set(STARVED_MILLIS)
  }

  /** Somebody has stopped waiting for the server, after `timeout` if that is known. This calls nobody but `probe`. */
  suspect(timeout = Number.POSITIVE_INFINITY): void {
    const now = this.host.timers.now()
    const telling = Math.min(SUSPECT_MILLIS, timeout / 2)
    if (this.starvation.isSet && now - this.starvedSince >= telling) this.starvation.set(0)
    const quiet = now - this.quietSince
    if (this.inDoubt || quiet < telling) return
    this.state = "probing"
    const share = Math.min(Math.max(quiet / 2, MIN_PROBE_MILLIS), MAX_PROBE_MILLIS)
    this.verdict.set(Math.min(Math.max(share, this.roundTrip * PROBE_ROUND_TRIPS), DEAD_MILLIS))
    this.watched.probe()
  }

  private get greetingMillis(): number {
    const { connectTimeout } = this.host
    return connectTimeout !== undefined && Number.isFinite(connectTimeout) ? connectTimeout : DEAD_MILLIS
  }

  private judge(): void {
    const { origin } = this.host
    const loss = this.greeting.isSet
      ? Failures.noSettings(origin, Math.round(this.host.timers.now() - this.startedAt))
      : Failures.wentSilent(origin)
    if (this.state === "silent") {
      this.watched.close(loss)
      return
    }
    this.state = "silent"
    this.verdict.set(DEAD_MILLIS)
    this.watched.giveUp(loss)
  }

  private condemn(loss: DownError): void {
    this.watched.giveUp(loss)
    this.watched.close(loss)
  }
}
