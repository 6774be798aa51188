/** From a host name to its addresses. Those who ask at the same time share one lookup, and no answer is kept. */
// The default export is the one that libraries patch to cache or redirect lookups, and the one that `node:net` uses.
import dns from "node:dns"
import * as net from "node:net"
import type { Socket } from "@effect-gun/core"
import { soon } from "@effect-gun/core/protocol"

/** As `node:net` asks: without the families that this machine has no address in. */
const HINTS = process.platform === "win32" ? 0 : dns.ADDRCONFIG

/** An older lookup may have lost its packet, or may never answer, so a newcomer makes its own. */
const SHARED_FOR_MILLIS = 1000

type Done = (error: unknown, addresses: ReadonlyArray<string>) => void

interface Pending {
  readonly since: number
  readonly waiting: Set<Done>
}

const pendingByResolver = new WeakMap<Socket.Lookup, Map<string, Pending>>()

/** Calls `done` once, with an error or at least one address, however a user's resolver behaves. */
const ask = (lookup: Socket.Lookup, host: string, options: object, done: Done): void => {
  let answered = false
  const answer: Parameters<Socket.Lookup>[2] = (error, found) => {
    if (answered) return
    answered = true
    const given = Array.isArray(found) ? found.map((each) => each?.address) : [found]
    const addresses = [...new Set(given)].filter((address) => typeof address === "string" && net.isIP(address) !== 0)
    done(error || (addresses.length === 0 ? new Error("tcp.lookup gave no IP address") : undefined), addresses)
  }
  try {
    lookup(host, options, answer)
  } catch (error) {
    answer(error as Error, [])
  }
}

/** Calls `done` later, once, unless the result is called first to give up. */
export const lookUp = (host: string, tcp: Socket.TcpOptions, done: Done): (() => void) => {
  const lookup = tcp.lookup ?? (dns.lookup as Socket.Lookup)
  const byName = pendingByResolver.get(lookup) ?? new Map<string, Pending>()
  pendingByResolver.set(lookup, byName)

  const now = performance.now()
  const found = byName.get(host)
  const pending = found && now - found.since < SHARED_FOR_MILLIS ? found : { since: now, waiting: new Set<Done>() }
  const stopSharing = (): void => {
    if (byName.get(host) === pending) byName.delete(host)
  }
  pending.waiting.add(done)
  if (pending !== found) {
    byName.set(host, pending)
    ask(lookup, host, { all: true, hints: HINTS }, (error, addresses) => {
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
