/** The TLS sessions that may be resumed. Those of one `TlsOptions` object are never offered with another. */
import type * as tls from "node:tls"
import type { Socket } from "@effect-gun/core"
import { perOptions } from "./tlsDefaults.js"

/** The most peers with a session, for each set of options. */
const MAX_PEERS = 256
/** The most sessions for one peer, which is how many connections of a burst can resume, and for all peers together. */
const MAX_FOR_PEER = 128
const MAX_SESSIONS = 1024
/** How long one full handshake vouches for a peer. New tickets do not extend it (RFC 8446 §4.6.1). */
const MAX_TRUST_MILLIS = 10 * 60_000

/** What a full handshake showed, and the time in which it holds. That is the system's time, as for certificates. */
export interface Proof {
  readonly certificate: Socket.PeerCertificate
  readonly from: number
  readonly until: number
}

export interface Resumable {
  readonly session: Buffer
  readonly proof: Proof
  /** A TLS 1.3 ticket that is offered twice lets an observer link the two connections (RFC 8446 §C.4). */
  readonly singleUse: boolean
}

/** A proof ends with the first certificate of the chain to expire. */
export const proofOf = (chain: tls.DetailedPeerCertificate): Proof => {
  const { issuerCertificate: _, ...leaf } = chain
  const from = Date.now()
  let until = from + MAX_TRUST_MILLIS
  const seen = new Set<tls.DetailedPeerCertificate>()
  // A root is its own issuer.
  for (let link = chain; link !== undefined && !seen.has(link); link = link.issuerCertificate) {
    seen.add(link)
    until = Math.min(until, Date.parse(link.valid_to))
  }
  return { certificate: Object.freeze(leaf), from, until }
}

const holds = ({ from, until }: Proof): boolean => {
  const now = Date.now()
  return from <= now && now < until
}

export class Sessions {
  /** Both the peers and the sessions of each have the least recently stored first. No list is empty. */
  private readonly byPeer = new Map<string, Array<Resumable>>()
  private size = 0

  /** The latest session that still holds. One for a single use is given only once. */
  take(peer: string): Resumable | undefined {
    const list = this.byPeer.get(peer) ?? []
    const at = list.findLastIndex(({ proof }) => holds(proof))
    const found: Resumable | undefined = list[at]
    this.size -= list.splice(found?.singleUse ? at : at + 1).length
    if (list.length === 0) this.byPeer.delete(peer)
    return found
  }

  store(peer: string, resumable: Resumable): void {
    const { byPeer } = this
    const list = (resumable.singleUse && byPeer.get(peer)) || []
    this.forget(peer)
    if (list.push(resumable) > MAX_FOR_PEER) list.shift()
    byPeer.set(peer, list)
    this.size += list.length
    while (byPeer.size > MAX_PEERS || this.size > MAX_SESSIONS) this.forget(byPeer.keys().next().value as string)
  }

  forget(peer: string): void {
    this.size -= this.byPeer.get(peer)?.length ?? 0
    this.byPeer.delete(peer)
  }
}

// A resumed session is not verified again, so it must not outlive the authorities that were trusted.
const sharedSessions = perOptions(() => new Sessions())

/**
 * Undefined for options with checks that only a full handshake makes: a revocation list can run out, and a server
 * judges a client certificate only when it is shown.
 */
export const sessionsFor = (options: Socket.TlsOptions): Sessions | undefined =>
  (options.crl ?? options.cert ?? options.pfx) === undefined ? sharedSessions(options) : undefined
