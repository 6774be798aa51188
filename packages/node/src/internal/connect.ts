/** Opens sockets. */
import * as dns from "node:dns"
import * as net from "node:net"
import * as tls from "node:tls"
import type { ConnectionError, Socket } from "@effect-gun/core"
import { labelOf } from "@effect-gun/core/protocol"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { connectFailure, invalidTls, type Phase } from "./failures.js"
import { readInto, SocketStream } from "./socketStream.js"
import { toNodeTls } from "./tlsOptions.js"
import { toDuplex } from "./toDuplex.js"

type Opened = Effect.Effect<Socket.ByteStream, ConnectionError, Scope.Scope>

type OnPhase = Socket.ConnectRequest["onPhase"]

const whenReady = (
  stream: SocketStream,
  first: Phase,
  onPhase: OnPhase,
  resume: (result: Effect.Effect<Socket.ByteStream, ConnectionError>) => void
): void => {
  const { duplex: socket, label } = stream
  const secure = socket instanceof tls.TLSSocket ? socket : undefined
  let phase = first

  const complete = (done: "dns" | "tcp" | "tls", next: Phase): void => {
    onPhase?.(done)
    phase = next
  }
  const listeners: Record<string, (error?: unknown) => void> = {
    lookup: (error) => phase === "dns" && !error && complete("dns", "tcp"),
    connect: () => {
      if (phase !== "tls") complete("tcp", "tls")
      if (secure === undefined) finish(Effect.succeed(stream))
    },
    secureConnect: () => {
      complete("tls", "tls")
      stream.alpn = secure?.alpnProtocol || undefined
      finish(Effect.succeed(stream))
    },
    error: (error) => finish(Effect.fail(connectFailure(label, secure?.authorizationError ? "verify" : phase, error))),
    close: () => listeners.error(new Error("the socket closed"))
  }
  const finish = (result: Effect.Effect<Socket.ByteStream, ConnectionError>): void => {
    for (const [event, listener] of Object.entries(listeners)) socket.off(event, listener)
    resume(result)
  }
  for (const [event, listener] of Object.entries(listeners)) socket.on(event, listener)
}

interface Opening {
  stream?: SocketStream
}

// Closures that last as long as a socket are made in functions of their own, here and below, so that they hold
// nothing of the attempt that opened it.
const destroyer = (opening: Opening) => (): Effect.Effect<void> => Effect.sync(() => opening.stream?.destroy())

/** Makes a socket that the Scope destroys, and waits until it is ready. Both happen in one step, so no event is missed. */
const establish = (label: string, first: Phase, open: () => SocketStream, onPhase?: OnPhase): Opened =>
  Effect.scopeWith((scope) => {
    const opening: Opening = {}
    const ready = Effect.async<Socket.ByteStream, ConnectionError>((resume) => {
      try {
        opening.stream = open()
      } catch (error) {
        return resume(Effect.fail(connectFailure(label, first, error)))
      }
      whenReady(opening.stream, first, onPhase, resume)
    })
    return Effect.zipRight(Scope.addFinalizerExit(scope, destroyer(opening)), ready)
  })

const tlsOptions = (
  label: string,
  handshake: Socket.Handshake
): Effect.Effect<tls.ConnectionOptions, ConnectionError> =>
  Effect.try({ try: () => toNodeTls(handshake), catch: (error) => invalidTls(label, error) })

/** Makes a user's resolver answer as Node expects: later, never by throwing, and with a list when one is asked for. */
const tolerant =
  (lookup: Socket.Lookup): net.LookupFunction =>
  (host, options, callback) => {
    const answer: Parameters<Socket.Lookup>[2] = (error, found) =>
      process.nextTick(() => {
        const all = typeof found === "string" ? [{ address: found, family: net.isIP(found) }] : found
        if (error || !all?.length) callback(error ?? new Error("tcp.lookup gave no address"), "", 0)
        else if (options.all) callback(null, all)
        else callback(null, all[0].address, all[0].family)
      })
    try {
      lookup(host, options, answer)
    } catch (error) {
      answer(error as Error, [])
    }
  }

const tune = (socket: net.Socket, { keepalive }: Socket.TcpOptions): void => {
  socket.once("connect", () => {
    socket.setNoDelay(true)
    // The system counts this delay in whole seconds.
    if (keepalive) socket.setKeepAlive(true, Math.max(Duration.toMillis(keepalive), 1000))
  })
}

const openSocket = (address: Socket.Address, tcp: Socket.TcpOptions, secure?: tls.ConnectionOptions): SocketStream => {
  const options = {
    ...address,
    allowHalfOpen: true,
    autoSelectFamily: true,
    localAddress: tcp.localAddress,
    lookup: tcp.lookup && tolerant(tcp.lookup),
    onread: readInto(() => stream)
  }
  const socket = secure === undefined ? net.connect(options) : tls.connect({ ...options, ...secure })
  const stream: SocketStream = new SocketStream(socket, labelOf(address))
  if ("port" in address) tune(socket, tcp)
  return stream
}

export const connect = ({ address, tcp, tls: handshake, onPhase }: Socket.ConnectRequest): Opened => {
  const label = labelOf(address)
  const first = "host" in address && net.isIP(address.host) === 0 ? "dns" : "tcp"
  const secure = handshake === undefined ? Effect.succeed(undefined) : tlsOptions(label, handshake)
  return Effect.flatMap(secure, (options) => establish(label, first, () => openSocket(address, tcp, options), onPhase))
}

export const startTls = (carrier: Socket.ByteStream, handshake: Socket.Handshake): Opened =>
  Effect.flatMap(tlsOptions(handshake.host, handshake), (options) =>
    establish(handshake.host, "tls", () => {
      const socket = tls.connect({ ...options, socket: toDuplex(carrier, () => stream.readToEnd()) })
      const stream: SocketStream = new SocketStream(socket, handshake.host, carrier)
      return stream
    })
  )

export const resolve = (host: string, tcp: Socket.TcpOptions): Effect.Effect<string, ConnectionError> =>
  Effect.async((resume) => {
    if (net.isIP(host) !== 0) return resume(Effect.succeed(host))
    tolerant(tcp.lookup ?? (dns.lookup as Socket.Lookup))(host, {}, (error, address) =>
      resume(error ? Effect.fail(connectFailure(host, "dns", error)) : Effect.succeed(address as string))
    )
  })
