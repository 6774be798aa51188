/** The requests on their way to a server that others may wait for, by URL and variant. */
import type { Flight } from "./flight.js"

/** A Map's discarded tables stay in the old generation, and so must not lead to a request that has finished. */
export class Ticket {
  constructor(
    readonly url: string,
    readonly variant: string,
    public flight: Flight | undefined
  ) {}
}

export class Flights {
  /** A URL seldom has two at a time, and joining it to a variant would mean one more long string to hash. */
  private readonly firsts = new Map<string, Ticket>()
  private readonly others = new Map<string, Ticket>()

  find(url: string, variant: string): Ticket | undefined {
    const first = this.firsts.get(url)
    if (first?.variant === variant) return first
    return this.others.size === 0 ? undefined : this.others.get(`${url}\n${variant}`)
  }

  /** For a URL and variant that `find` has nothing for. */
  add(url: string, variant: string, flight: Flight): Ticket {
    const ticket = new Ticket(url, variant, flight)
    if (this.firsts.has(url)) this.others.set(`${url}\n${variant}`, ticket)
    else this.firsts.set(url, ticket)
    return ticket
  }

  remove(ticket: Ticket): void {
    const { url, variant } = ticket
    if (ticket.flight === undefined) return
    ticket.flight = undefined
    if (this.firsts.get(url) === ticket) this.firsts.delete(url)
    else this.others.delete(`${url}\n${variant}`)
  }
}
