/** Senders and a reader on a WebSocket that is opened by `connect`, `upgrade` or `reconnecting`. */
import { Effect, Stream } from "effect"
import { Connection } from "effect-gun"
import { WebSocket } from "effect-gun/ws"
import { Http2Peer } from "./http2Peer.js"
import { someRetry } from "./httpScenario.js"
import { MessageLedger } from "./messageLedger.js"
import { someMessage, upgradeHttp1, upgradeHttp2 } from "./webSocketPeer.js"

const isServersClose = (error): boolean => error._tag === "DownError" && error.code === 1000

const startSender = (world, user, ledger, socket): void => {
  const { random } = world
  const sends = []
  const name = `sender${ledger.senders.push(sends)}`
  const task = Effect.gen(function* () {
    for (let left = random.int(1, 5); left > 0; left--) {
      const batch = Array.from({ length: random.pick([1, 1, 3]) }, (_, at) => ({
        message: someMessage(random, `${name}.${sends.length + at}`),
        outcome: "unknown"
      }))
      sends.push(...batch)
      const frames = batch.map(({ message }) => (random.chance(0.5) ? message.toString() : message))
      const outcome = yield* Effect.match(socket.send(frames.length === 1 ? frames[0] : frames), {
        onSuccess: () => "sent",
        onFailure: (error) => {
          user.failed(name, error)
          return error.unprocessed ? "unprocessed" : "unknown"
        }
      })
      world.count(`sends ${outcome}`)
      for (const send of batch) send.outcome = outcome
      if (random.chance(0.5)) yield* world.pause(world.moment())
    }
  })
  user.start(name, world.delay(), task, { patience: world.fault(0.1) ? world.moment() : Infinity })
}

const readPlain = (world, user, ledger, socket) => {
  const read = (message) => Effect.sync(() => ledger.read(message))
  const reader = world.random.chance(0.5)
    ? Stream.runForEach(socket.messages, read)
    : Effect.catchIf(Effect.forever(Effect.flatMap(socket.receive, read)), isServersClose, () => Effect.void)
  ledger.up(socket.headers)
  return Effect.match(reader, {
    onSuccess: () => {
      world.count("WebSocket ended cleanly")
      ledger.down("closed")
    },
    onFailure: (error) => {
      world.count(`WebSocket ended with ${error._tag}`)
      user.failed("the reader", error)
      ledger.down("error", error)
    }
  })
}

const readReconnecting = (world, user, ledger, socket) => {
  const onEvent = (event) => {
    world.count(`WebSocket ${event._tag}`)
    if (event._tag === "Up") ledger.up(event.headers)
    else if (event._tag === "Message") ledger.read(event.message)
    else user.failed(event._tag, event.error)
    if (event._tag === "Down") ledger.down(isServersClose(event.error) ? "closed" : "error", event.error)
  }
  return Effect.match(
    Stream.runForEach(socket.events, (event) => Effect.sync(() => onEvent(event))),
    { onSuccess: () => ledger.down("quiet"), onFailure: (error) => user.failed("the reader", error) }
  )
}

const open = (world, user, opener: string) =>
  Effect.gen(function* () {
    const { random } = world
    const options = {
      closingTimeout: world.calm ? undefined : random.pick([20, 1000, 5000]),
      keepalive: world.fault(0.15) ? 1000 : undefined
    }
    if (opener === "connect") return yield* WebSocket.connect(random.pick(["ws://a.test", "wss://a.test"]), options)
    if (opener === "reconnecting") {
      const onOpen = random.chance(0.3) ? () => world.pause(world.delay()) : undefined
      return yield* WebSocket.reconnecting("ws://a.test", { ...options, onOpen, retry: someRetry(random) })
    }
    const connection = yield* Connection.open("https://a.test", { retry: someRetry(random) })
    for (const action of ["close", "shutdown"]) {
      if (world.fault(0.08)) user.start(action, world.moment(), connection[action])
    }
    return yield* WebSocket.upgrade(connection, "/", options)
  })

export const webSocketScenario = (world, { opener, version }) => {
  const { random } = world
  const ledger = new MessageLedger(world)
  const use = (user, socket) =>
    Effect.gen(function* () {
      const read = opener === "reconnecting" ? readReconnecting : readPlain
      // A reader that comes too late for a flood has messages discarded, with an error.
      user.watch("the reader", read(world, user, ledger, socket), world.fault(0.4) ? world.moment() : 0)
      for (let left = random.int(1, 2); left > 0; left--) startSender(world, user, ledger, socket)
      if (world.fault(0.1)) user.start("the close", world.moment(), socket.close())
      if (!world.fault(0.15)) yield* user.idle
      yield* world.pause(world.moment())
      if (random.chance(0.5)) yield* socket.close()
    })
  return {
    network: {
      alpn: version,
      serve: (wire, alpn) =>
        alpn === "h2"
          ? new Http2Peer(world, wire, upgradeHttp2(world, ledger.peers))
          : upgradeHttp1(world, wire, ledger.peers)
    },
    run: (user) =>
      Effect.matchEffect(open(world, user, opener), {
        onSuccess: (socket) => use(user, socket),
        onFailure: (error) => Effect.sync(() => user.failed("the handshake", error))
      }),
    audit: () => ledger.audit()
  }
}
