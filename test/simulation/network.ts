/** A MockSocket network whose attempts to connect take time, fail or stall, and whose sockets a simulated peer serves. */
import { Context, Effect, Layer, Scope } from "effect"
import { Socket } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { Wire } from "./wire.js"

const Connect = Context.GenericTag("simulation/Connect")

const build = (layer) => Scope.extend(Layer.build(layer), Effect.runSync(Scope.make()))

// Building the protocol Layers costs as much as a whole run, so they are built once, over the Socket of whichever run asks.
const forwarding = { connect: (request) => Effect.flatMap(Connect, (connect) => connect(request)) }
const protocols = Effect.runSync(
  build(Layer.provide(NodeGun.layerWithoutSocket, Layer.succeed(Socket.Socket, forwarding)))
)

/** `serve` is given each socket's Wire, and the protocol that ALPN chose for it. */
export const makeNetwork = (world, { alpn, serve, mayStall = false }) =>
  Effect.gen(function* () {
    const decide = () => {
      if (!world.fault(0.1)) return "accept"
      const outcome = world.random.pick(["refuse", "refuse", "dns", "unreachable", mayStall ? "stall" : "refuse"])
      world.count(`connect ${outcome}`)
      return outcome
    }
    const network = yield* MockSocket.make({ alpn, onConnect: decide })
    const socket = Context.get(yield* build(network.layer), Socket.Socket)
    const accept = (stream) =>
      Effect.map(network.accept, (peer) => {
        world.count("sockets")
        serve(new Wire(world, peer, stream), stream.alpn)
      })
    // No other fiber runs between `connect` and `accept`, so each socket meets its own peer.
    const attempt = (request) => Effect.withScheduler(Effect.tap(socket.connect(request), accept), world.peerScheduler)
    const connect = (request) => Effect.zipRight(world.pause(world.delay()), attempt(request))
    return { context: Context.add(protocols, Connect, connect), openSockets: network.openSockets }
  })
