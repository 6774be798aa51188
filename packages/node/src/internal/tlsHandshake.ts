/**
 * One TLS handshake: the session that it offers, and the checks of the server's identity.
 *
 * Node checks nothing about a resumed session. So a session is stored only after every check has passed, under the name
 * that was checked, and the user's own check runs again before the session is offered.
 */
import * as net from "node:net"
import * as tls from "node:tls"
import type { Socket } from "@effect-gun/core"
import { describe, isPromise } from "@effect-gun/core/protocol"

import { contextFor } from "./tlsOptions.js"
import { type Proof, proofOf, type Resumable, type Sessions, sessionsFor } from "./tlsSessions.js"

const ignore = (): void => {}

/** Why the user's check refuses a certificate. Anything but a plain acceptance is a refusal. */
const objectionTo = (options: Socket.TlsOptions, name: string, { certificate }: Proof): Error | undefined => {
  const { checkServerIdentity } = options
  let cause: unknown
  try {
    const verdict: unknown = checkServerIdentity?.(name, certificate)
    if (verdict === undefined || verdict === null) return undefined
    if (isPromise(verdict)) verdict.catch(ignore)
    if (typeof (verdict as Partial<Error>).message !== "string") {
      return new Error(
        "tls.checkServerIdentity must return undefined or an Error, and not a boolean, Promise or Effect"
      )
    }
    cause = verdict
  } catch (error) {
    cause = error
  }
  return new Error(`tls.checkServerIdentity refused it: ${describe(cause)}`, { cause })
}

export class TlsHandshake {
  readonly options: Socket.TlsOptions
  readonly nodeOptions: tls.ConnectionOptions
  /** Whether the user's check refused the server. */
  refused = false
  private readonly name: string
  private readonly peer: string
  private readonly sessions: Sessions | undefined
  private readonly offered: Resumable | undefined
  /** The chain that Node has just shown. Asking for it again would cost a good part of a handshake. */
  private shown: tls.DetailedPeerCertificate | undefined = undefined
  private singleUse = true
  private proof: Proof | undefined = undefined

  /** Throws when a certificate, key or list in the options cannot be read. */
  constructor({ host, alpn, options, route }: Socket.Handshake) {
    const name = (options.servername || host).replace(/\.$/, "")
    this.options = options
    this.name = name
    this.peer = `${name} ${alpn} ${route}`
    this.sessions = route === undefined ? undefined : sessionsFor(options)
    const found = this.sessions?.take(this.peer)
    // A server whose old certificate is no longer wanted may have a new one to show.
    this.offered = found && objectionTo(options, name, found.proof) === undefined ? found : undefined
    this.nodeOptions = {
      secureContext: contextFor(options),
      session: this.offered?.session,
      ALPNProtocols: [...alpn],
      rejectUnauthorized: options.rejectUnauthorized !== false,
      // SNI never holds an IP literal (RFC 6066 §3), but the certificate must still name it.
      servername: net.isIP(name) === 0 ? name : undefined,
      checkServerIdentity: (_, certificate) => {
        this.shown = certificate as tls.DetailedPeerCertificate
        return tls.checkServerIdentity(name, certificate)
      }
    }
  }

  /** The server's certificate, once it has been accepted. */
  get certificate(): Socket.PeerCertificate | undefined {
    return this.proof?.certificate
  }

  /** Judges the socket's handshake, and any renegotiation. A refusal destroys it before later listeners are called. */
  watch(socket: tls.TLSSocket): void {
    socket.on("secureConnect", () => this.judge(socket))
    const { sessions, peer } = this
    if (sessions === undefined) return
    socket.on("session", (session) => {
      const { proof, singleUse } = this
      if (proof !== undefined) sessions.store(peer, { session, proof, singleUse })
    })
  }

  /** The handshake did not finish. A server that cannot take its sessions must not be offered them for ever. */
  failed(): void {
    if (this.offered !== undefined) this.sessions?.forget(this.peer)
  }

  /** TCP did not connect, so nobody has seen the ticket, and the next address can have it. */
  neverBegan(): void {
    if (this.offered?.singleUse) this.sessions?.store(this.peer, this.offered)
  }

  private judge(socket: tls.TLSSocket): void {
    this.singleUse = !/^TLSv1(\.[12])?$/.test(socket.getProtocol() ?? "")
    if (socket.isSessionReused()) {
      this.proof ??= this.offered?.proof
      return
    }
    const proof = proofOf(this.shown ?? socket.getPeerCertificate(true))
    this.shown = undefined
    const objection = objectionTo(this.options, this.name, proof)
    this.refused = objection !== undefined
    this.proof = this.refused ? undefined : proof
    if (this.refused) socket.destroy(objection)
  }
}
