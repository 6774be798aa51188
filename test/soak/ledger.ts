/** How each request ended. It takes one byte a request, set aside at the start, so it does not grow. */
import { Cause, Exit } from "effect"

/** What a server that is killed, or that retires a connection, can cause. */
const EXPECTED = /^(DownError (PeerClosed|Lost|GoAway)|ConnectionError (Refused|Unreachable|Tls)|StreamError Refused)$/
const MOST_FAULTS = 20

const count = (counts: Map<string, number>, key: string) => counts.set(key, (counts.get(key) ?? 0) + 1)

export class Ledger {
  readonly outcomes = new Map<string, number>()
  readonly wholeByClient = new Map<string, number>()
  readonly faults: Array<string> = []
  private readonly endings: Uint8Array

  constructor(size: number) {
    this.endings = new Uint8Array(size)
  }

  /** The requests that did not end exactly once. */
  get unaccounted(): number {
    return this.endings.reduce((sum, endings) => sum + (endings === 1 ? 0 : 1), 0)
  }

  record(id: number, client: string, exit): void {
    this.endings[id]++
    if (Exit.isSuccess(exit)) {
      count(this.outcomes, exit.value)
      if (exit.value === "whole") count(this.wholeByClient, client)
      return
    }
    const [error, ...others] = Cause.failures(exit.cause)
    const isTyped = error !== undefined && others.length === 0 && !Cause.isDie(exit.cause)
    const outcome = isTyped ? `${error._tag} ${error.reason}` : "defect"
    count(this.outcomes, outcome)
    if (!EXPECTED.test(outcome) && this.faults.length < MOST_FAULTS) {
      this.faults.push(`request ${id} (${client}): ${Cause.pretty(exit.cause)}`)
    }
  }
}
