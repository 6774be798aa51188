/** A chain of proxies in front of the peers: CONNECT over either version of HTTP, SOCKS5, and forwarding. */
import { feeding } from "../../packages/testing/src/internal/pieces.js"
import { onHead } from "./http1Peer.js"
import { Http2Peer } from "./http2Peer.js"

const SOCKS_DOMAIN = 3
const TUNNELS = ["connect", "connect", "connect2", "socks5", "socks5h"]

/** Most runs have none. Only the last hop may forward. */
export const someProxies = (random, mayForward: boolean): Array<string> => {
  if (!random.chance(0.25)) return []
  const last = mayForward && random.chance(0.3) ? "forward" : random.pick(TUNNELS)
  return random.chance(0.2) ? [random.pick(TUNNELS), last] : [last]
}

/** The `proxy` option. Each hop has a password of its own. */
export const proxyOption = (kinds: Array<string>) =>
  kinds.length === 0
    ? undefined
    : kinds.map((kind, at) => ({
        url: `${kind.startsWith("socks") ? kind : "http"}://user:secret${at}@proxy${at}.test`,
        protocols: kind === "connect2" ? ["http2"] : undefined,
        forward: kind === "forward"
      }))

const basic = (at: number): string => `Basic ${btoa(`user:secret${at}`)}`

/** Checks a hop's credentials, takes its time, and gives whether it makes the tunnel. */
const admits = (world, channel, at: number, credentials: string): boolean => {
  if (credentials !== basic(at)) world.violate("route", `proxy ${at} got other credentials than its own`)
  if (world.fault(0.05)) channel.wait(world.stall())
  const refuses = world.fault(0.08)
  world.count(refuses ? "proxy refuses" : "proxy tunnels")
  return !refuses
}

const hostOf = (authority: string): string => authority.split(":")[0]

const connect = (world, channel, at, carry): void =>
  onHead(channel, ({ path, headers }) => {
    if (!admits(world, channel, at, headers["proxy-authorization"])) {
      return channel.send(Buffer.from(`HTTP/1.1 ${world.random.pick([407, 502])} No\r\ncontent-length: 0\r\n\r\n`))
    }
    channel.send(Buffer.from("HTTP/1.1 200 Established\r\n\r\n"))
    carry(channel, hostOf(path))
  })

const connect2 = (world, channel, at, carry): void =>
  void new Http2Peer(world, channel, (stream, headers) => {
    if (!admits(world, stream, at, headers["proxy-authorization"])) return stream.headers([":status", "502"], true)
    stream.headers([":status", "200"])
    // What has reached the socket may still wait for its turn in the tunnel, so arrivals are not reported.
    const inner = {
      onBytes: (_bytes) => {},
      send: (bytes) => stream.send(bytes),
      wait: stream.wait,
      end: () => stream.end(),
      reset: () => stream.reset()
    }
    stream.onBytes = (bytes) => inner.onBytes(Buffer.from(bytes))
    carry(inner, hostOf(headers[":authority"]))
  })

function* socksDialogue(world, channel, at, carry) {
  const text = (bytes) => Buffer.from(bytes).toString()
  yield (yield 2)[1]
  channel.send(Buffer.from([5, 2]))
  const user = text(yield (yield 2)[1])
  const password = text(yield (yield 1)[0])
  channel.send(Buffer.from([1, 0]))
  const host = (yield 4)[3] === SOCKS_DOMAIN ? text(yield (yield 1)[0]) : void (yield 4)
  yield 2
  const admitted = admits(world, channel, at, `Basic ${btoa(`${user}:${password}`)}`)
  channel.send(Buffer.from([5, admitted ? 0 : 5, 0, 1, 0, 0, 0, 0, 0, 0]))
  if (admitted) carry(channel, host)
  yield 1
  for (world.violate("route", "the client wrote to a SOCKS5 proxy that had refused"); ; ) yield 1
}

const socks = (world, channel, at, carry): void => {
  channel.onBytes = feeding(socksDialogue(world, channel, at, carry))
}

const HOPS = { connect, connect2, socks5: socks, socks5h: socks }

/** The mock network has no TLS to read ALPN from, so the client's first bytes tell the version. */
const sniff = (channel, serve): void => {
  channel.onBytes = (bytes) => {
    serve(bytes.toString("latin1", 0, 3) === "PRI" ? "h2" : undefined)
    channel.onBytes(bytes)
  }
}

/**
 * Plays each hop in turn on one channel, and then calls `serve` with the channel, its protocol and its far end: the
 * `host` that the tunnel was asked for, if it was asked by name, or the `credentials` that a forwarding proxy wants.
 */
export const throughProxies = (world, kinds: Array<string>, wire, serve): void => {
  const enter = (at: number) => (channel, host?: string) => {
    const kind = kinds[at]
    if (kind === undefined) return sniff(channel, (alpn) => serve(channel, alpn, { host }))
    world.count(`proxy hops ${kind}`)
    if (host !== undefined && host !== `proxy${at}.test`) world.violate("route", `${host} was taken for proxy ${at}`)
    if (kind === "forward") serve(channel, undefined, { credentials: basic(at) })
    else HOPS[kind](world, channel, at, enter(at + 1))
  }
  enter(0)(wire, wire.host)
}
