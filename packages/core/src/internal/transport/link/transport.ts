/** Opens the byte stream to an origin, through any proxies, and picks the protocol to speak on it. */

import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Compat from "#effect"
import { ConnectionError } from "../../../Errors.js"
import type { Address, ByteStream, Handshake, TcpOptions, TlsOptions } from "../../../Socket.js"
import { checkOptions, detailOf, Invalid } from "../../base/errors.js"
import { hostAndPort, labelOf, type Origin } from "../../http/origin.js"
import { readEnvironment } from "../proxy/environment.js"
import { refusesTunnel } from "../proxy/forward.js"
import { type Hop, hopFailure, readHops } from "../proxy/hops.js"
import { throughConnect } from "../proxy/throughConnect.js"
import { throughSocks } from "../proxy/throughSocks.js"
import { connectIfAllowed, unseenAddress } from "./allowAddress.js"
import type { Env, OnPhase, Opened } from "./env.js"
import { configureDrivers, type Driver, offerOf } from "./settings.js"

/** How to reach an origin. */
export interface Plan {
  readonly origin: Origin
  readonly offer: ReadonlyArray<Driver>
  readonly hops: ReadonlyArray<Hop>
}

export interface Transport extends Opened {
  readonly stream: ByteStream
  /** Set when the stream ends at a proxy that forwards requests. */
  readonly forwarder: Hop | undefined
}

type Dialling<A> = Effect.Effect<A, ConnectionError, Scope.Scope>

const NO_HOPS: ReadonlyArray<Hop> = []

const readProxy = (env: Env): Effect.Effect<(origin: Origin) => ReadonlyArray<Hop>, ConnectionError> => {
  const { proxy = env.socket.usesEnvProxy?.() ? "env" : false } = env.settings
  if (proxy === false) return Effect.succeed(() => NO_HOPS)
  // The origin's `http1` and `http2` options are not meant for its proxies.
  const drivers = configureDrivers(Compat.contextOf(env.runtime), {})
  if (proxy === "env") return readEnvironment(drivers)
  return Effect.map(
    checkOptions(() => readHops(proxy, "proxy", drivers)),
    (hops) => () => hops
  )
}

const checkAllowAddress = ({ settings }: Env): Effect.Effect<unknown, ConnectionError> => {
  const { allowAddress, proxy, socketPath } = settings as Env["settings"] & { readonly socketPath?: string }
  if (allowAddress === undefined || (!proxy && socketPath === undefined)) return Effect.void
  return Effect.fail(unseenAddress(`the option ${proxy ? "proxy" : "socketPath"}`))
}

/** An option that chooses or checks addresses cannot do so through a proxy, and going round the proxy would be a leak. */
export const besideEnvProxy = (option: string, origin: Origin): Invalid =>
  new Invalid(
    `the option ${option} cannot be used with the proxy that the environment names for ${origin.label}: ` +
      "list the host in NO_PROXY, or set proxy: false"
  )

/** Reads the `proxy` option, and gives the function that plans for an origin. That function throws `Invalid`. */
export const makePlanner = (
  env: Env,
  onTcp = env.settings.protocols
): Effect.Effect<(origin: Origin) => Plan, ConnectionError> =>
  Effect.map(Effect.andThen(checkAllowAddress(env), readProxy(env)), (hopsFor) => (origin) => {
    const hops = hopsFor(origin)
    if (hops.length > 0 && "path" in origin.address) throw new Invalid("the option proxy cannot lead to a Unix socket")
    if (env.settings.allowAddress !== undefined && "path" in origin.address) {
      throw new Invalid(unseenAddress("a Unix socket").message)
    }
    if (hops.length > 0 && env.settings.allowAddress !== undefined) throw besideEnvProxy("allowAddress", origin)
    const secure = origin.scheme === "https"
    return { origin, hops, offer: offerOf(env.drivers, secure ? env.settings.protocols : onTcp, secure) }
  })

const proxyNumbers = new WeakMap<Hop, number>()
let lastProxyNumber = 0

/**
 * A resumed session shows the server that two connections have one client. So those from another local address, or
 * through the proxies of another pool, are kept apart.
 */
const routeOf = (label: string, tcp: TcpOptions, through: Hop | undefined): string => {
  if (through !== undefined && !proxyNumbers.has(through)) proxyNumbers.set(through, ++lastProxyNumber)
  return `${label} ${tcp.localAddress ?? ""} ${through === undefined ? "" : proxyNumbers.get(through)}`
}

const handshakeFor = (host: string, offer: ReadonlyArray<Driver>, options: TlsOptions, route: string): Handshake => ({
  host,
  alpn: offer.map((driver) => driver.alpn),
  options,
  route
})

const choose = (
  env: Env,
  label: string,
  offer: ReadonlyArray<Driver>,
  secure: boolean,
  stream: ByteStream
): Dialling<Driver> => {
  const chosen = (alpn: string | undefined): Driver | undefined => offer.find((driver) => driver.alpn === alpn)
  const driver = secure ? (chosen(stream.alpn) ?? chosen("http/1.1") ?? env.drivers.http1) : offer[0]
  if (driver !== undefined) return Effect.succeed(driver)
  const detail = "the server did not choose HTTP/2, and Http1.layer is not provided"
  return Effect.fail(new ConnectionError({ reason: "Protocol", origin: label, detail, unprocessed: true }))
}

const blameHop = (origin: Origin, hop: Hop, cause: ConnectionError): ConnectionError => {
  // These two keep their reason, which is what stops them from being retried.
  const reason = cause.reason === "Certificate" || cause.reason === "InvalidOptions" ? cause.reason : "Proxy"
  const detail = detailOf(cause).replace(/(?<= \(?)tls\.(?=[a-z])/g, "proxy.tls.")
  return hopFailure(origin.label, hop, `could not be used: ${detail}`, { reason, cause })
}

export const openTransport = (
  env: Env,
  plan: Plan,
  originTls: TlsOptions,
  onPhase: OnPhase | undefined
): Dialling<Transport> =>
  Effect.gen(function* () {
    const { socket, settings } = env
    const { origin, offer, hops } = plan
    const { tcp, allowAddress } = settings
    let stream: ByteStream | undefined
    let base: ByteStream | undefined
    const routeTo = (label: string): string => routeOf(label, tcp, stream && hops[0])

    /** Dials the first address. For each later one, the stream so far leads there already. */
    const reach = (address: Address, tls: Handshake | undefined): Dialling<ByteStream> => {
      if (stream === undefined) {
        const request = { address, tcp, tls, onPhase }
        return allowAddress === undefined ? socket.connect(request) : connectIfAllowed(socket, allowAddress, request)
      }
      if (tls === undefined) return Effect.succeed(stream)
      onPhase?.("tunnel")
      return Effect.tap(socket.startTls(stream, tls), () => Effect.sync(() => onPhase?.("tunnelTls")))
    }

    const reachHop = (hop: Hop): Dialling<{ readonly hop: Hop; readonly reached: ByteStream }> => {
      const tls = hop.kind === "https" ? handshakeFor(hop.host, hop.offer, hop.tls, routeTo(labelOf(hop))) : undefined
      return Effect.matchEffect(reach({ host: hop.host, port: hop.port }, tls), {
        onSuccess: (reached) => Effect.succeed({ hop, reached }),
        onFailure: (cause) => {
          const failure = blameHop(origin, hop, cause)
          return hop.spare === undefined ? Effect.fail(failure) : Effect.mapError(reachHop(hop.spare), () => failure)
        }
      })
    }

    // TLS, WebSocket and HTTP/2 to the origin all need a tunnel.
    const forwardable = origin.scheme === "http" && !origin.webSocket && !offer[0].multiplexes

    for (const [at, planned] of hops.entries()) {
      const { hop, reached } = yield* reachHop(planned)
      base ??= reached
      const next = hops[at + 1] ?? origin.address
      if (hop.kind === "socks5" || hop.kind === "socks5h") {
        const host = hop.kind === "socks5" ? (yield* socket.resolveAll(next.host, tcp))[0] : next.host
        stream = yield* throughSocks(reached, origin.label, hop, host, next.port)
        continue
      }
      const choice = choose(env, labelOf(hop), hop.offer, hop.kind === "https", reached)
      const driver = yield* Effect.mapError(choice, (cause) => blameHop(origin, hop, cause))
      if (hop.forward && forwardable) {
        return { stream: reached, base, driver: env.drivers[driver.name] ?? driver, forwarder: hop }
      }
      const tunnel = yield* Effect.catchIf(
        throughConnect(env, reached, driver, origin.label, hop, hostAndPort(next.host, next.port)),
        (failure) => forwardable && hop.forwardIfRefused === true && refusesTunnel(failure),
        () => Effect.succeed(undefined)
      )
      // The tunnel is asked for first because no request rides on it: the refusal can only be the proxy's, and nothing
      // has to be sent twice.
      if (tunnel === undefined) {
        return yield* openTransport(
          env,
          { ...plan, hops: [...hops.slice(0, at), { ...hop, forward: true }] },
          originTls,
          onPhase
        )
      }
      stream = tunnel
    }

    const secure = origin.scheme === "https"
    const route = routeTo(`${origin.authority} ${origin.label}`)
    const last = yield* reach(origin.address, secure ? handshakeFor(origin.host, offer, originTls, route) : undefined)
    const driver = yield* choose(env, origin.label, offer, secure, last)
    return { stream: last, base: base ?? last, driver, forwarder: undefined }
  })
