import type { Linked } from "../../base/runtime/linkedList.js"

/** A permit, as its gate sees it. */
export interface Applicant extends Linked<Applicant> {
  /** Whether it goes before those that have yet to have a turn. */
  readonly isAhead: boolean
  /** When it began to wait, if it had to. */
  queuedAt: number | undefined
  /** Names its lane. It is empty without `take`. */
  readonly origin: string
  isParked: boolean
  /** When its call was made, for as long as that waits in its lane to be written. */
  claimedAt: number | undefined
  onGranted(): void
  end(): void
}
