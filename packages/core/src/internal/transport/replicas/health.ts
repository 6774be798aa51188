/** A replica's record of failures and ejections. */

const MAX_FAILURES = 5
const EJECTION_MILLIS = 30_000
const MAX_EJECTION_MILLIS = 300_000

export class Health {
  /** The failures in a row. */
  failures = 0
  /** Whether it has failed, and not been sent a safe request since to see if it does so again. */
  wantsCheck = false
  /** Whether its latest attempt to connect failed or is overdue. It then gets no request until one has succeeded. */
  unreachable = false
  ejected = false
  trialAt = Number.POSITIVE_INFINITY
  /** The id of the call that is its trial. */
  trial: number | undefined = undefined
  private ejections = 0
  private readmittedAt = 0

  /** Counts a failure, and says whether that is enough for an ejection. */
  fail(): boolean {
    this.wantsCheck = true
    return ++this.failures >= MAX_FAILURES
  }

  /** Gives the milliseconds until its trial. */
  eject(now: number): number {
    if (!this.ejected && now - this.readmittedAt >= MAX_EJECTION_MILLIS) this.ejections = 0
    this.ejected = true
    this.ejections++
    this.trial = undefined
    this.postponeTrial(now)
    return this.trialAt - now
  }

  postponeTrial(now: number): void {
    this.trialAt = now + Math.min(EJECTION_MILLIS * this.ejections, MAX_EJECTION_MILLIS)
  }

  readmit(now: number): void {
    this.ejected = this.wantsCheck = false
    this.failures = 0
    this.trial = undefined
    this.trialAt = Number.POSITIVE_INFINITY
    this.readmittedAt = now
  }
}
