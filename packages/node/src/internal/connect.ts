/** Opens sockets. */
import * as net from "node:net"
import type * as tls from "node:tls"
import type { ConnectionError, Socket } from "@effect-gun/core"
import { awaitClose, labelOf } from "@effect-gun/core/protocol"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Compat from "#effect"
import { inDialOrder, lookUp } from "./addresses.js"
import { CarriedStream } from "./carriedStream.js"
import { dialFailure, dnsFailure, handshakeFailure, invalidTls, untrusted, wrongFamily } from "./failures.js"
import { race } from "./race.js"
import { DirectStream, readInto, type SocketStream } from "./socketStream.js"
import { connectSecurely, TlsHandshake } from "./tlsHandshake.js"

type Opened = Effect.Effect<Socket.ByteStream, ConnectionError, Scope.Scope>

type Resume = (result: Effect.Effect<Socket.ByteStream, ConnectionError>) => void

/** What a Scope has to free: the attempts while they run, and then the stream. */
interface Opening {
  abandon?: (() => void) | undefined
  stream?: SocketStream
}

// Closures that last as long as a socket are made in functions of their own, here and below, so that they hold
// nothing of the attempt that opened it.
const finalizer = (opening: Opening) => (): Effect.Effect<void> =>
  Effect.suspend(() => {
    const { abandon, stream } = opening
    abandon?.()
    return stream?.isClosing ? awaitClose(stream) : Effect.sync(() => stream?.destroy())
  })

/** Makes a socket that the Scope frees, and waits until it is ready. Both happen in one step, so no event is missed. */
const establish = (open: (opening: Opening, resume: Resume) => void): Opened =>
  Compat.scopeWith((scope) => {
    const opening: Opening = {}
    const ready = Compat.callback<Socket.ByteStream, ConnectionError>((resume) => open(opening, resume))
    return Effect.andThen(Scope.addFinalizerExit(scope, finalizer(opening)), ready)
  })

const whenSecure = (stream: SocketStream, handshake: TlsHandshake, resume: Resume, onSecure?: () => void): void => {
  const socket = stream.duplex as tls.TLSSocket
  const finish: Resume = (result) => {
    socket.off("secureConnect", succeed).off("error", fail).off("close", closed)
    resume(result)
  }
  const succeed = (): void => {
    // The error that refuses the certificate is on its way.
    if (handshake.refused) return
    onSecure?.()
    stream.peerCertificate = handshake.certificate
    stream.alpn = socket.alpnProtocol || undefined
    finish(Effect.succeed(stream))
  }
  const fail = (error: unknown): void => {
    const { label } = stream
    const refused = handshake.refused || socket.authorizationError
    finish(Effect.fail(refused ? untrusted(label, handshake.options, error) : handshakeFailure(label, error)))
  }
  const closed = (): void => fail(new Error("the socket closed"))
  handshake.watch(socket)
  socket.on("secureConnect", succeed).on("error", fail).on("close", closed)
}

const prepareTls = (label: string, handshake: Socket.Handshake): Effect.Effect<TlsHandshake, ConnectionError> =>
  Effect.try({ try: () => new TlsHandshake(handshake), catch: (error) => invalidTls(label, handshake.options, error) })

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
  const options = {
    ...address,
    allowHalfOpen: true,
    localAddress,
    onread: readInto(() => stream, secure !== undefined)
  }
  const socket = secure === undefined ? net.connect(options) : connectSecurely({ ...options, ...secure })
  const stream: SocketStream = new DirectStream(socket, label)
  return stream
}

const dial = (request: Socket.ConnectRequest, label: string, handshake: TlsHandshake | undefined): Opened =>
  establish((opening, resume) => {
    const { address, tcp, onPhase } = request
    const secure = handshake?.nodeOptions
    const attempt = (to: Socket.Address) => (): SocketStream => openSocket(label, to, tcp.localAddress, secure)
    const start = (addresses: ReadonlyArray<Socket.Address>): void => {
      opening.abandon = race(addresses.map(attempt), {
        won: (stream) => {
          opening.abandon = undefined
          opening.stream = stream
          if ("port" in address) tune(stream.duplex, tcp)
          onPhase?.("tcp")
          if (handshake === undefined) resume(Effect.succeed(stream))
          else whenSecure(stream, handshake, resume, () => onPhase?.("tls"))
        },
        lost: (errors) => resume(Effect.fail(dialFailure(label, errors)))
      })
    }
    if ("path" in address) return start([address])

    const startWith = (found: ReadonlyArray<string>): void => {
      const hosts = inDialOrder(found, tcp.localAddress)
      if (hosts.length === 0) resume(Effect.fail(wrongFamily(label, tcp.localAddress as string)))
      else start(hosts.map((host) => ({ host, port: address.port })))
    }
    if (net.isIP(address.host) !== 0) return startWith([address.host])

    let abandoned = false
    opening.abandon = () => {
      abandoned = true
    }
    lookUp(address.host, tcp, "all", (error, found) => {
      if (abandoned) return
      if (error) return resume(Effect.fail(dnsFailure(label, error)))
      onPhase?.("dns")
      startWith(found)
    })
  })

export const connect = (request: Socket.ConnectRequest): Opened => {
  const label = labelOf(request.address)
  const secure = request.tls === undefined ? Effect.succeed(undefined) : prepareTls(label, request.tls)
  return Effect.flatMap(secure, (handshake) => dial(request, label, handshake))
}

export const startTls = (carrier: Socket.ByteStream, handshake: Socket.Handshake): Opened =>
  Effect.flatMap(prepareTls(handshake.host, handshake), (prepared) =>
    establish((opening, resume) => {
      try {
        opening.stream = CarriedStream.start(carrier, prepared.nodeOptions, handshake.host)
      } catch (error) {
        return resume(Effect.fail(handshakeFailure(handshake.host, error)))
      }
      whenSecure(opening.stream, prepared, resume)
    })
  )

export const resolve = (host: string, tcp: Socket.TcpOptions): Effect.Effect<string, ConnectionError> =>
  Compat.callback((resume) => {
    if (net.isIP(host) !== 0) return resume(Effect.succeed(host))
    lookUp(host, tcp, "one", (error, found) =>
      resume(error ? Effect.fail(dnsFailure(host, error)) : Effect.succeed(found[0]))
    )
  })
