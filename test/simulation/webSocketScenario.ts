/** Senders and a reader on a WebSocket that is opened by `connect`, `upgrade` or `reconnecting`. */
import { Effect, Schema } from "effect"
import { Connection } from "effect-gun"
import { WebSocket } from "effect-gun/ws"
import { idOf } from "./calls.js"
import { Http2Peer } from "./http2Peer.js"
import { someRetry } from "./httpScenario.js"
import { MessageLedger } from "./messageLedger.js"
import { awaitUp, readAcrossGaps, readEvents, readPlain, watchStates } from "./messageReaders.js"
import { proxyOption, someProxies } from "./proxyPeer.js"
import { someMessage, upgradeHttp1, upgradeHttp2 } from "./webSocketPeer.js"

const startSender = (world, user, ledger, socket): void => {
  const { random } = world
  const { json } = ledger.format
  const sends = []
  const name = `sender${ledger.senders.push(sends)}`
  const task = Effect.gen(function* () {
    for (let left = random.int(1, 5); left > 0; left--) {
      const batch = Array.from({ length: json ? 1 : random.pick([1, 1, 3]) }, (_, at) => ({
        message: someMessage(random, `${name}.${sends.length + at}`),
        outcome: "unknown",
        changesDone: ledger.subscriber.done
      }))
      sends.push(...batch)
      const frames = batch.map(({ message }) => (json || random.chance(0.5) ? message.toString() : message))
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

/** An `onOpen` that takes a while, and adds its socket to `greeted` as it ends. */
const greeting = (world, greeted) => (socket) =>
  Effect.map(world.pause(world.delay()), () => greeted.add(socket.headers.get("x-socket")))

const open = (world, user, opener: string, proxy, greeted) =>
  Effect.gen(function* () {
    const { random } = world
    const options = {
      closingTimeout: world.calm ? undefined : random.pick([20, 1000, 5000]),
      keepalive: world.fault(0.15) ? 1000 : undefined,
      compress: random.chance(0.3) && { level: 1, threshold: random.pick([0, 128]) }
    }
    if (opener === "connect") {
      return yield* WebSocket.connect(random.pick(["ws://a.test", "wss://a.test"]), { ...options, proxy })
    }
    const retry = someRetry(random)
    if (opener === "reconnecting") {
      const onOpen = greeted && greeting(world, greeted)
      return yield* WebSocket.reconnecting("ws://a.test", { ...options, proxy, onOpen, retry })
    }
    const connection = yield* Connection.open("https://a.test", { proxy, retry })
    for (const action of ["close", "shutdown"]) {
      if (world.fault(0.08)) user.start(action, world.moment(), connection[action])
    }
    return yield* WebSocket.upgrade(connection, "/", options)
  })

export const webSocketScenario = (world, { opener, version, feed = false }) => {
  const { random } = world
  const reconnects = opener === "reconnecting"
  const read = !reconnects ? readPlain : feed && random.chance(0.7) ? readAcrossGaps : readEvents
  const json = random.chance(feed ? 0.4 : 0.3)
  // A failure does not say which socket its message came on.
  const skipsInvalid = read === readAcrossGaps || random.chance(0.3)
  const ledger = new MessageLedger(world, { json, skipsInvalid })
  const proxies = someProxies(random, false)
  const greeted = reconnects && random.chance(0.4) ? new Set() : undefined
  const schemas = { incoming: Schema.String, outgoing: Schema.String, skipInvalid: skipsInvalid, idOf }
  const noteEnd = Effect.sync(() => {
    ledger.endedAt = world.now
  })
  const use = (user, socket) =>
    Effect.gen(function* () {
      const close = Effect.catchAll(socket.close(), (error) => Effect.sync(() => user.failed("the close", error)))
      // A reader that comes too late for a flood has messages discarded, with an error.
      user.watch("the reader", read(world, user, ledger, socket), world.fault(0.4) ? world.moment() : 0)
      if (version === "h2") user.watch("the end", Effect.zipRight(Effect.either(socket.closed), noteEnd))
      if (feed) {
        user.start("the subscriber", world.delay(), ledger.subscriber.run(user, socket))
        user.start("awaitUp", random.int(0, random.pick([15, 15, 2000])), awaitUp(world, user, ledger, socket, greeted))
        if (random.chance(0.5)) user.watch("the states", watchStates(world, socket), world.delay())
      }
      for (let left = random.int(1, 2); left > 0; left--) startSender(world, user, ledger, socket)
      for (let left = json ? random.int(0, 6) : 0; left > 0; left--) {
        ledger.callers.start(user, socket, (name) => someMessage(random, name).toString())
      }
      if (world.fault(0.1)) user.start("the close", world.moment(), close)
      if (!world.fault(0.15)) yield* user.idle
      yield* world.pause(world.moment())
      if (random.chance(0.5)) yield* close
    })
  return {
    network: {
      alpn: version,
      proxies,
      serve: (channel, alpn) =>
        alpn === "h2"
          ? new Http2Peer(world, channel, upgradeHttp2(world, ledger))
          : upgradeHttp1(world, channel, ledger)
    },
    run: (user) =>
      Effect.matchEffect(open(world, user, opener, proxyOption(proxies), greeted), {
        onSuccess: (socket) => use(user, json ? WebSocket.withSchema(socket, schemas) : socket),
        onFailure: (error) => Effect.sync(() => user.failed("the handshake", error))
      }),
    audit: () => ledger.audit()
  }
}
