/** The TLS sessions that may be resumed. Those of one `TlsOptions` object are never offered with another. */
import type * as tls from "node:tls"
import type { Socket } from "@effect-gun/core"

/** The most peers with a session, for each set of options. */
const MAX_PEERS = 256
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
  /** The least recently stored first. */
  private readonly byPeer = new Map<string, Resumable>()

  find(peer: string): Resumable | undefined {
    const found = this.byPeer.get(peer)
    if (found === undefined || holds(found.proof)) return found
    this.forget(peer)
    return undefined
  }

  store(peer: string, resumable: Resumable): void {
    const { byPeer } = this
    byPeer.delete(peer)
    byPeer.set(peer, resumable)
    if (byPeer.size > MAX_PEERS) byPeer.delete(byPeer.keys().next().value as string)
  }

  forget(peer: string): void {
    this.byPeer.delete(peer)
  }
}

const caches = new WeakMap<Socket.TlsOptions, Sessions>()

/**
 * Undefined for options with checks that only a full handshake makes: a revocation list can run out, and a server
 * judges a client certificate only when it is shown.
 */
export const sessionsFor = (options: Socket.TlsOptions): Sessions | undefined => {
  if ((options.crl ?? options.cert ?? options.pfx) !== undefined) return undefined
  const sessions = caches.get(options) ?? new Sessions()
  caches.set(options, sessions)
  return sessions
}
