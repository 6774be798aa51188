import type * as Compat from "#effect"
import { StreamError } from "../../../Errors.js"
import type { Timings } from "../../../Exchange.js"

/** Where a request has been sent, so that a retry or a hedge can go elsewhere. Replicas and links are only ever compared. */
export class Trail {
  /** The replicas that have had it and given no answer worth keeping. */
  readonly tried: Array<object> = []
  /** The link that it was last written to. */
  link: object | undefined = undefined
  /** Whether two copies of it are under way. */
  isHedged = false
  /** Whether it is the trial of an ejected replica, whose hedge has yet to be put off. */
  isTrial = false
}

/** One call's way through the replicas of its origin. */
export class Placement<Replica extends object = object> {
  /** Undefined while it waits for the origin's addresses. */
  replica: Replica | undefined = undefined
  sentAt = 0
  /** How many replicas it has tried though they were known to be unreachable. */
  longShots = 0
  /** How many of the trail's replicas were tried by earlier calls. */
  private readonly earlier: number

  constructor(readonly trail: Trail) {
    this.earlier = trail.tried.length
  }

  moveTo(replica: Replica): void {
    this.replica = replica
    this.trail.tried.push(replica)
  }

  /** Whether this very call has been there. */
  hasVisited(replica: Replica): boolean {
    return this.trail.tried.includes(replica, this.earlier)
  }
}

/** What belongs to one send of a request, beside what goes on the wire. */
export class Attempt {
  /** Set by a route that has replicas. */
  placement: Placement | undefined = undefined
  /** The caller, while the call waits to be written. A connection that is opened for it is opened under its span. */
  caller: Compat.Fiber<unknown, unknown> | undefined = undefined
  timings: Timings | undefined = undefined
  /** Whether its response says that the server did not act on it. */
  wasDeclined = false
  /** When the call first joined a queue, if it has had to. */
  queuedAt: number | undefined = undefined

  constructor(
    /** Shared by all the attempts of a request, on a pool that balances or hedges. */
    readonly trail: Trail | undefined = undefined,
    /** The replays that the request has used up. */
    public replays = 0,
    /** Its place in a queue, if that is not at the back. */
    readonly place: number | undefined = undefined,
    /** Asked each time that the call is about to be written. If it says no, the call fails unsent. */
    readonly mayLeave: (() => boolean) | undefined = undefined
  ) {}
}

export const supersededError = (origin?: string): StreamError =>
  new StreamError({
    reason: "Cancelled",
    origin,
    detail: "the attempt was taken back unsent, to be made anew",
    unprocessed: true
  })
