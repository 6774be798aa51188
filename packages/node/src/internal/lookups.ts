/** From a host name to its addresses. Those who ask at the same time share one lookup, and no answer is kept. */
// The default export is the one that libraries patch to cache or redirect lookups, and the one that `node:net` uses.
import dns from "node:dns"

import type { Socket } from "@effect-gun/core"
import { askResolver, type Resolved, soon } from "@effect-gun/core/protocol"

/** As `node:net` asks: without the families that this machine has no address in. */
const HINTS = process.platform === "win32" ? 0 : dns.ADDRCONFIG

/** An older lookup may have lost its packet, or may never answer, so a newcomer makes its own. */
const SHARED_FOR_MILLIS = 1000

interface Pending {
  readonly since: number
  readonly waiting: Set<Resolved>
}

const pendingByResolver = new WeakMap<Socket.Lookup, Map<string, Pending>>()

/** Calls `done` later, once, unless the result is called first to give up. */
export const lookUp = (host: string, tcp: Socket.TcpOptions, done: Resolved): (() => void) => {
  const lookup = tcp.lookup ?? (dns.lookup as Socket.Lookup)
  const byName = pendingByResolver.get(lookup) ?? new Map<string, Pending>()
  pendingByResolver.set(lookup, byName)

  const now = performance.now()
  const found = byName.get(host)
  const pending = found && now - found.since < SHARED_FOR_MILLIS ? found : { since: now, waiting: new Set<Resolved>() }
  const stopSharing = (): void => {
    if (byName.get(host) === pending) byName.delete(host)
  }
  pending.waiting.add(done)
  if (pending !== found) {
    byName.set(host, pending)
    askResolver(lookup, host, { all: true, hints: HINTS }, (error, addresses) => {
      stopSharing()
      soon(() => {
        for (const each of pending.waiting) each(error, addresses)
        pending.waiting.clear()
      })
    })
  }
  // Whoever gives up may try again at once, and must not meet the same lookup.
  return () => {
    pending.waiting.delete(done)
    stopSharing()
  }
}
