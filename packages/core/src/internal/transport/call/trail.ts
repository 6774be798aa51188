/** Where a request has been sent, so that a retry or a hedge can go elsewhere. A place is only ever compared. */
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
