/**
 * The service that opens byte streams. `NodeSocket.layer` and `MockSocket.layer` implement it.
 *
 * A byte stream is driven by plain callbacks, because a fiber for each read would cost more than the read.
 */

import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { DurationInput } from "#effect"
import * as Compat from "#effect"
import type { Bytes } from "./Bytes.js"
import type { ConnectionError } from "./Errors.js"

/** The reader of a byte stream. */
export interface ByteSink {
  /** Bytes have arrived. They are lent for the length of the call: copy what you keep. */
  onData(bytes: Uint8Array): void
  /**
   * @internal
   * Offers memory of this size for the next read, which spares the reader a copy. A stream may ignore the offer. It
   * holds for that one read, which is still passed to `onData`.
   */
  offerRoom?(size: number): Uint8Array | undefined
  /** The writes that made `write` return false have left. */
  onDrain(): void
  /** The peer has finished sending. Writing is still possible. */
  onEnd(): void
  /** The stream is gone in both directions, with an error unless both sides ended it. This is the last call. */
  onClose(error: unknown): void
  /** The stream is gone, but `onClose` waits behind bytes that a paused reader has not taken. No `onDrain` will come. */
  onBroken?(error: unknown): void
}

/**
 * What an orderly close waits for.
 *
 * - "none": the peer has all that matters, so the end of the stream gets one brief try.
 * - "queue": the queued bytes must leave.
 * - "peer": the peer must also end its side, or fall quiet, since it may have much left to read.
 */
export type Linger = "none" | "queue" | "peer"

/** An ordered stream of bytes with back-pressure both ways: a socket, a tunnel, an HTTP/2 stream or a mock. */
export interface ByteStream {
  /** The protocol that TLS negotiated. */
  readonly alpn: string | undefined
  /** This side's end of a TCP connection. */
  readonly localAddress?: { readonly host: string; readonly port: number } | undefined
  /** The other end of a TCP connection: the IP address that was dialled, and its port. */
  readonly remoteAddress?: { readonly host: string; readonly port: number } | undefined
  /** The certificate that the peer showed, under TLS. */
  readonly peerCertificate?: PeerCertificate | undefined
  /** True if, at `onDrain`, nothing refers to the bytes written so far, so that the writer may use them again. */
  readonly freesOnDrain?: boolean | undefined
  /** Sets the reader. Whatever has arrived already is delivered during this call. */
  attach(sink: ByteSink): void
  /** Removes the reader, and puts back the bytes that it did not use for the next one. */
  detach(unread?: Uint8Array): void
  /**
   * Queues bytes, which must not change afterwards. False asks the writer to wait for `onDrain`.
   * It never calls the reader.
   */
  write(bytes: Uint8Array): boolean
  /** @internal Sends as many of the bytes as the system takes at once, keeps no hold on them, and gives that count. */
  readonly writeNow?: ((bytes: Uint8Array) => number) | undefined
  /** @internal Calls `write` just before the writes of this turn of the event loop leave, so that its own join them. */
  beforeFlush?(write: () => void): void
  /** Stops `onData`, and makes the peer wait. */
  pause(): void
  /** Undoes `pause`. Whatever arrived meanwhile is delivered during this call. */
  resume(): void
  /** Finishes sending, after the queued bytes. Reading goes on. */
  end(): void
  /** Closes at once, after one try at sending the queued bytes. The reader is not called again. */
  destroy(): void
  /**
   * Closes in order: sends the queued bytes and the end, which under TLS is close_notify. The reader is not called again.
   * `done` is called when the process may exit, within a few seconds whatever the peer does. A later call only adds its
   * `done`.
   */
  close(linger: Linger, done: () => void): void
  /** @internal Makes `close` give the peer, which has been told goodbye, a while to end its side first. */
  endLast?(): void
  /** Whether the stream keeps the process running, which it does at first. */
  holdProcess(hold: boolean): void
}

/** A host and port, or the path of a Unix socket. */
export type Address = { readonly host: string; readonly port: number } | { readonly path: string }

/** A name resolver with the signature of Node's `dns.lookup`. */
export type Lookup = (
  hostname: string,
  options: object,
  callback: (
    error: Error | null,
    address: string | Array<{ readonly address: string; readonly family: number }>,
    family?: number
  ) => void
) => void

/** Options for TCP. */
export interface TcpOptions {
  /** The local address to connect from. */
  readonly localAddress?: string | undefined
  /** Resolves host names in place of the system's resolver. */
  readonly lookup?: Lookup | undefined
  /** The idle time before TCP keep-alive probes, which notice a network that has gone, or `false`. Default: 60 s. */
  readonly keepalive?: DurationInput | false | undefined
}

type Pem = string | Uint8Array

type TlsVersion = "TLSv1" | "TLSv1.1" | "TLSv1.2" | "TLSv1.3"

type DistinguishedName = {
  readonly [Part in "CN" | "O" | "OU" | "L" | "ST" | "C"]?: string | ReadonlyArray<string> | undefined
}

/** A server's own certificate, without its issuers. The names are those of Node's `getPeerCertificate()`. */
export interface PeerCertificate {
  /** Whom it was issued to. */
  readonly subject: DistinguishedName
  /** The authority that signed it. */
  readonly issuer: DistinguishedName
  /** Such as `"DNS:example.com, IP Address:127.0.0.1"`. */
  readonly subjectaltname?: string | undefined
  /** A date that `Date.parse` reads. */
  readonly valid_from: string
  /** A date that `Date.parse` reads. */
  readonly valid_to: string
  /** In hex. */
  readonly serialNumber: string
  /** The SHA-256 of `raw`, in upper-case hex with colons between the bytes. */
  readonly fingerprint256: string
  /** The certificate in DER. */
  readonly raw: Bytes
  /** The public key, as Node gives it. */
  readonly pubkey?: Bytes | undefined
}

// As a method, it also takes a function that was written for Node's type of certificate.
type IdentityCheck = { check(host: string, certificate: PeerCertificate): Error | undefined }["check"]

/** Options for TLS. */
export interface TlsOptions {
  /** The authorities to trust, in place of Node's. */
  readonly ca?: Pem | ReadonlyArray<Pem> | undefined
  /** The client certificate chain. */
  readonly cert?: Pem | undefined
  /** The private key of `cert`. */
  readonly key?: Pem | Redacted.Redacted<Pem> | undefined
  /** The bytes of a PKCS#12 file (.pfx or .p12), in place of `cert` and `key`. Node also trusts the authorities in it. */
  readonly pfx?: Uint8Array | Redacted.Redacted<Uint8Array> | undefined
  /** The passphrase of `key` or `pfx`. */
  readonly passphrase?: string | Redacted.Redacted<string> | undefined
  /** The name to send as SNI and to expect in the certificate. Default: the host. */
  readonly servername?: string | undefined
  /** False accepts any certificate, which lets anyone on the path read and change the traffic. Default: true. */
  readonly rejectUnauthorized?: boolean | undefined
  /** The oldest version to accept. Default: Node's, which is "TLSv1.2". */
  readonly minVersion?: TlsVersion | undefined
  /** The newest version to offer. Default: Node's, which is "TLSv1.3". */
  readonly maxVersion?: TlsVersion | undefined
  /** The ciphers to offer, in OpenSSL's format. Those of TLS 1.3 change only if it has names that start with `TLS_`. */
  readonly ciphers?: string | undefined
  /** Certificate revocation lists in PEM. Every authority in the server's chain then needs one. */
  readonly crl?: Pem | ReadonlyArray<Pem> | undefined
  /**
   * A further check of the server's certificate, such as a pin. Return `undefined` to accept it, and return or throw an
   * Error to refuse it. Unlike Node's option, it adds to the check of the host name, and it also runs for resumed
   * sessions and with `rejectUnauthorized: false`.
   */
  readonly checkServerIdentity?: IdentityCheck | undefined
  /** @internal Earlier options that differ only in `checkServerIdentity`, whose context and sessions can serve. */
  readonly sameAs?: TlsOptions | undefined
}

/** A TLS handshake to perform. */
export interface Handshake {
  /** The host that the certificate must name, unless `options.servername` is set. */
  readonly host: string
  /** The ALPN names to offer, best first. */
  readonly alpn: ReadonlyArray<string>
  /** The user's `tls` options. */
  readonly options: TlsOptions
  /** Names the peer and the way to it. A session may be resumed only with the same route and `options` object. */
  readonly route?: string | undefined
}

/** A stream to open. */
export interface ConnectRequest {
  /** The server, or the nearest proxy. */
  readonly address: Address
  /** @internal The name and port that were asked for, when `address` is what they have been resolved to. */
  readonly wanted?: Address | undefined
  /** @internal Hands over the name's other IP addresses, to race with `address`. If it is not called, they go in turn. */
  readonly takeAlternatives?: (() => ReadonlyArray<string>) | undefined
  /** The user's `tcp` options. */
  readonly tcp: TcpOptions
  /** The handshake to perform once connected, or undefined for a plain stream. */
  readonly tls: Handshake | undefined
  /** Called as each phase completes, for timings. */
  readonly onPhase?: ((phase: "dns" | "tcp" | "tls") => void) | undefined
}

/** What a socket Layer provides. Closing the Scope destroys the stream, or waits for a `close` that has begun. */
export interface Service {
  /** Opens a stream, which belongs to the Scope. */
  connect(request: ConnectRequest): Effect.Effect<ByteStream, ConnectionError, Scope.Scope>
  /** Starts TLS on an open stream, which then belongs to the result. */
  startTls(stream: ByteStream, handshake: Handshake): Effect.Effect<ByteStream, ConnectionError, Scope.Scope>
  /** Resolves a host name to all of its IP addresses, of which there is at least one. An IP address gives itself. */
  resolveAll(host: string, tcp: TcpOptions): Effect.Effect<ReadonlyArray<string>, ConnectionError>
  /** @internal Whether the runtime's own `fetch` would use the proxy variables, which is then the default of `proxy`. */
  readonly usesEnvProxy?: () => boolean
  /** @internal Wraps each request in its caller's fiber, which is how a mock server reaches the test that it must fail. */
  readonly guardRequest?: <A, E, R>(request: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
}

/** The tag of the service. */
export class Socket extends Compat.Service("effect-gun/Socket")<Socket, Service>() {}
