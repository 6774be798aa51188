/** Opens sockets. */
import * as net from "node:net"
import * as tls from "node:tls"
import type { ConnectionError, Socket } from "@effect-gun/core"
import { awaitClose, labelOf } from "@effect-gun/core/protocol"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Compat from "#effect"
import { inDialOrder, suspect, suspectsLast } from "./addresses.js"
import { CarriedStream } from "./carriedStream.js"
import {
  dialFailure,
  dnsFailure,
  handshakeFailure,
  invalidTls,
  isChainFailure,
  pathTooLong,
  untrusted,
  wrongFamily
} from "./failures.js"
import { lookUp } from "./lookups.js"
import { type Handshakes, type Outcome, race } from "./race.js"
import { ReplacedStream, socketsAreReplaced } from "./replacedSockets.js"
import { DirectStream, readInto, type SocketStream } from "./socketStream.js"
import { TlsHandshake } from "./tlsHandshake.js"
import { contextFor } from "./tlsOptions.js"

type Opened = Effect.Effect<Socket.ByteStream, ConnectionError, Scope.Scope>

type Resume = (result: Effect.Effect<Socket.ByteStream, ConnectionError>) => void

/** In bytes. Node 20 cuts a longer path short, and so could reach another socket. Windows has named pipes instead. */
const LONGEST_PATH = process.platform === "win32" ? Number.POSITIVE_INFINITY : process.platform === "linux" ? 108 : 104

/** What a Scope has to free: the attempts while they run, and then the stream. */
interface Acquired {
  abandon?: (() => void) | undefined
  stream?: SocketStream
}

// Closures that last as long as a socket are made in functions of their own, here and below, so that they hold
// nothing of the attempt that opened it.
const finalizer = (opening: Acquired) => (): Effect.Effect<void> =>
  Effect.suspend(() => {
    const { abandon, stream } = opening
    abandon?.()
    return stream?.isClosing ? awaitClose(stream) : Effect.sync(() => stream?.destroy())
  })

/** Makes a socket that the Scope frees, and waits until it is ready. Both happen in one step, so no event is missed. */
const establish = (open: (opening: Acquired, resume: Resume) => void): Opened =>
  Compat.scopeWith((scope) => {
    const opening: Acquired = {}
    const ready = Compat.callback<Socket.ByteStream, ConnectionError>((resume) => open(opening, resume))
    return Effect.andThen(Scope.addFinalizerExit(scope, finalizer(opening)), ready)
  })

const whenSecure = (stream: SocketStream, handshake: TlsHandshake, done: (failure?: ConnectionError) => void): void => {
  const socket = stream.duplex as tls.TLSSocket
  const stopListening = (): void => void socket.off("secureConnect", succeed).off("error", fail).off("close", closed)
  const succeed = (): void => {
    // The error that refuses the certificate is on its way.
    if (handshake.refused) return
    stopListening()
    stream.peerCertificate = handshake.certificate
    stream.alpn = socket.alpnProtocol || undefined
    done()
  }
  const fail = (error: unknown): void => {
    stopListening()
    handshake.failed()
    const explain =
      handshake.refused || socket.authorizationError || isChainFailure(error) ? untrusted : handshakeFailure
    done(explain(stream.label, handshake.options, error))
  }
  const closed = (): void => fail(new Error("the socket closed"))
  stream.tlsOptions = handshake.options
  handshake.watch(socket)
  socket.on("secureConnect", succeed).on("error", fail).on("close", closed)
}

/** Options that cannot be read are found before anything is dialled. */
const checkTls = (label: string, { options }: Socket.Handshake): Effect.Effect<unknown, ConnectionError> =>
  Effect.try({ try: () => contextFor(options), catch: (error) => invalidTls(label, options, error) })

const tune = (socket: net.Socket, { keepalive }: Socket.TcpOptions): void => {
  socket.setNoDelay(true)
  // The system counts this delay in whole seconds.
  if (keepalive) socket.setKeepAlive(true, Math.max(Duration.toMillis(keepalive), 1000))
}

// Each attempt is a TLS socket from the start, because one that is wrapped around a connected socket loses `onread`.
const openSocket = (
  label: string,
  address: Socket.Address,
  localAddress: string | undefined,
  secure: tls.ConnectionOptions | undefined
): SocketStream => {
  const plain = { ...address, allowHalfOpen: true, localAddress }
  if (socketsAreReplaced()) {
    const standIn = secure === undefined ? net.connect(plain) : tls.connect({ ...plain, ...secure })
    return new ReplacedStream(standIn, label, address)
  }
  const options = { ...plain, onread: readInto(() => stream, secure !== undefined) }
  const socket = secure === undefined ? net.connect(options) : tls.connect({ ...options, ...secure })
  const stream: SocketStream = new DirectStream(socket, label, address)
  return stream
}

const raceSecurely = (
  { tcp, onPhase }: Socket.ConnectRequest,
  tls: Socket.Handshake,
  label: string,
  addresses: ReadonlyArray<Socket.Address>,
  outcome: Outcome
): (() => void) => {
  const made: Array<TlsHandshake> = []
  let connected = false
  const attempts = addresses.map((address, at) => (): SocketStream => {
    made[at] = new TlsHandshake(tls)
    return openSocket(label, address, tcp.localAddress, made[at].nodeOptions)
  })
  const handshakes: Handshakes = {
    start: (stream, at, done) => {
      if (!connected) onPhase?.("tcp")
      connected = true
      whenSecure(stream, made[at], (failure) => {
        if (failure?.reason !== "Certificate") return done(failure)
        // The other addresses most likely show the same one, and a silent one would turn this error into a timeout.
        abandon()
        outcome.lost([failure])
      })
    },
    neverBegan: (at) => made[at].neverBegan(),
    unfinished: (at) => {
      const address = addresses[at]
      if (addresses.length > 1 && "host" in address) suspect(label, address.host)
    }
  }
  const abandon = race(attempts, outcome, handshakes)
  return abandon
}

const dial = (request: Socket.ConnectRequest, label: string): Opened =>
  establish((opening, resume) => {
    const { address, tcp, tls, onPhase } = request
    const outcome: Outcome = {
      won: (stream) => {
        opening.abandon = undefined
        opening.stream = stream
        if ("port" in address) tune(stream.duplex, tcp)
        onPhase?.(tls === undefined ? "tcp" : "tls")
        resume(Effect.succeed(stream))
      },
      lost: (errors) => resume(Effect.fail(dialFailure(label, errors, "path" in address)))
    }
    const plainly = (to: Socket.Address) => (): SocketStream => openSocket(label, to, tcp.localAddress, undefined)
    const start = (addresses: ReadonlyArray<Socket.Address>): void => {
      opening.abandon = tls
        ? raceSecurely(request, tls, label, addresses, outcome)
        : race(addresses.map(plainly), outcome)
    }
    if ("path" in address) {
      const isTooLong = Buffer.byteLength(address.path) > LONGEST_PATH
      return isTooLong ? resume(Effect.fail(pathTooLong(address.path, LONGEST_PATH))) : start([address])
    }
    // A test tool answers for names that do not resolve.
    if (tcp.lookup === undefined && socketsAreReplaced()) return start([address])

    const startWith = (found: ReadonlyArray<string>): void => {
      const noChoice = found.length === 1 && tcp.localAddress === undefined
      const hosts = noChoice ? found : suspectsLast(label, inDialOrder(found, tcp.localAddress))
      if (hosts.length === 0) resume(Effect.fail(wrongFamily(label, tcp.localAddress as string)))
      else start(hosts.map((host) => ({ host, port: address.port })))
    }
    if (net.isIP(address.host) !== 0) return startWith([address.host, ...(request.takeAlternatives?.() ?? [])])

    opening.abandon = lookUp(address.host, tcp, (error, found) => {
      if (error) return resume(Effect.fail(dnsFailure(label, error)))
      onPhase?.("dns")
      startWith(found)
    })
  })

export const connect = (request: Socket.ConnectRequest): Opened => {
  const { address, tls, wanted = address } = request
  const label = labelOf(wanted)
  return tls === undefined ? dial(request, label) : Effect.andThen(checkTls(label, tls), dial(request, label))
}

export const startTls = (carrier: Socket.ByteStream, tls: Socket.Handshake): Opened =>
  Effect.andThen(
    checkTls(tls.host, tls),
    establish((opening, resume) => {
      try {
        const handshake = new TlsHandshake(tls)
        const stream = CarriedStream.start(carrier, handshake.nodeOptions, tls.host)
        opening.stream = stream
        whenSecure(stream, handshake, (failure) => resume(failure ? Effect.fail(failure) : Effect.succeed(stream)))
      } catch (error) {
        resume(Effect.fail(handshakeFailure(tls.host, tls.options, error)))
      }
    })
  )

export const resolveAll = (
  host: string,
  tcp: Socket.TcpOptions
): Effect.Effect<ReadonlyArray<string>, ConnectionError> =>
  Compat.callback((resume) => {
    if (net.isIP(host) !== 0) return resume(Effect.succeed([host]))
    const giveUp = lookUp(host, tcp, (error, found) =>
      resume(error ? Effect.fail(dnsFailure(host, error)) : Effect.succeed(found))
    )
    return Effect.sync(giveUp)
  })
