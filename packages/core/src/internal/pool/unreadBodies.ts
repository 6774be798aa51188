/**
 * Callers of `fetch` often look at the status and leave the body, and Node's has no limit for that to reach. So a
 * connection that such a body holds does not count towards the default `maxConnections`. It looks only at the limit.
 */
import type { Call } from "../call/call.js"
import type { Deadline, Timers } from "../runtime/timers.js"
import type { PooledLink } from "./pooledLink.js"

/** A body that is going to be read soon has a reader by then. */
const LOOK_MILLIS = 100

const isUnread = ({ body }: Call): boolean => !body.hasReader || (body.isStreamed && body.size > 0)

interface Owner {
  readonly links: ReadonlyArray<PooledLink>
  readonly queue: { readonly size: number }
  pump(): void
}

export class UnreadBodies {
  private found: ReadonlyArray<PooledLink> = []
  private readonly deadline: Deadline

  constructor(
    timers: Timers,
    private readonly owner: Owner
  ) {
    this.deadline = timers.deadline(() => this.look())
  }

  /** How many connections to leave out of the count. Asking starts the next look. */
  count(): number {
    if (!this.deadline.isSet) this.deadline.set(LOOK_MILLIS)
    if (this.found.length > 0) this.found = this.found.filter(holdsOne)
    return this.found.length
  }

  private look(): void {
    const { owner } = this
    if (owner.queue.size === 0) return
    this.found = owner.links.filter(holdsOne)
    owner.pump()
  }
}

const holdsOne = ({ mayGoUnread: call, retiring }: PooledLink): boolean =>
  call !== undefined && !retiring && isUnread(call)
