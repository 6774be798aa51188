/** The test kit's network, whose attempts to connect take time, fail or stall, and whose sockets a simulated peer serves. */
import { Context, Effect, Layer, Scope } from "effect"
import { Socket } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { Zlib } from "../../packages/core/src/protocol.js"
import { MockNetwork } from "../../packages/testing/src/internal/network.js"
import { counted } from "./codings.js"
import { throughProxies } from "./proxyPeer.js"
import { Wire } from "./wire.js"

const Network = Context.GenericTag("simulation/Network")

// Building the protocol Layers costs as much as a whole run, so they are built once, over the Socket of whichever run asks.
const forward =
  (method: string) =>
  (...inputs) =>
    Effect.flatMap(Network, (socket) => socket[method](...inputs))
const forwarding = Object.fromEntries(["connect", "startTls", "resolveAll"].map((name) => [name, forward(name)]))
const layer = Layer.provide(NodeGun.layerWithoutSocket, Layer.succeed(Socket.Socket, forwarding))
const protocols = Effect.runSync(Scope.extend(Layer.build(layer), Effect.runSync(Scope.make())))

/** `serve` is given the channel of each socket that gets past the `proxies`, its protocol, and its far end. */
export const makeNetwork = (world, { alpn, serve, proxies, mayStall = false, onConnect }) => {
  const decide = (attempt) => {
    const given = onConnect?.(attempt)
    if (given !== undefined) return given
    if (!world.fault(0.1)) return "accept"
    const outcome = world.random.pick(["refuse", "refuse", "dns", "unreachable", mayStall ? "stall" : "refuse"])
    world.count(`connect ${outcome}`)
    return outcome
  }
  const network = new MockNetwork({ alpn, onConnect: decide })
  const wires = []
  const socket = network.service((stream, attempt) =>
    Effect.sync(() => {
      world.count("sockets")
      const wire = new Wire(world, attempt, stream)
      wires.push(wire)
      made.onSocket()
      if (proxies.length === 0) serve(wire, stream.alpn, { host: wire.host })
      else throughProxies(world, proxies, wire, serve)
    })
  )
  const connect = (request) => Effect.zipRight(world.pause(world.delay()), socket.connect(request))
  const zlibContexts = new Set()
  const zlib = counted(Context.get(protocols, Zlib.Zlib), zlibContexts)
  const context = Context.add(Context.add(protocols, Network, { ...socket, connect }), Zlib.Zlib, zlib)
  const made = { context, openSockets: network.openSockets, wires, zlibContexts, onSocket: () => {} }
  return made
}
