// effect-gun, through its public API and with default options.
import { Effect, Layer, Scope, Stream } from "effect"
import { Connection, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import * as content from "../content.js"
import { inFibers } from "./fibers.js"

const scope = Effect.runSync(Scope.make())
const context = await Effect.runPromise(Layer.buildWithScope(NodeGun.layer, scope))
const acquire = (effect) => Effect.runPromise(Effect.provide(Scope.extend(effect, scope), context))

const open = ({ url, ca, protocol, proxy, timeout }) =>
  Connection.open(url, { tls: ca && { ca }, protocols: [protocol], proxy, timeout })

const getSmall = (get) =>
  function* (lane) {
    const response = yield* get(lane)
    content.checkSmall(response.status, yield* response.text)
  }

/** One connection for each lane. */
export const connections = async (job) =>
  inFibers(
    await acquire(Effect.replicateEffect(open(job), job.lanes)),
    getSmall((connection) => connection.get("/small"))
  )

/** All lanes on one connection. */
export const shared = async (job) => {
  const connection = await acquire(open(job))
  return inFibers(
    content.times(job.lanes),
    getSmall(() => connection.get(job.path ?? "/small"))
  )
}

export const pool = async ({ url, lanes }) => {
  const made = await acquire(Pool.make({ maxConnections: lanes }))
  const target = `${url}/small`
  return inFibers(
    content.times(lanes),
    getSmall(() => made.get(target))
  )
}

export const download = async (job) => {
  const connection = await acquire(open(job))
  return inFibers([connection], function* () {
    const response = yield* connection.get(job.path)
    const body = content.download(job)
    const rest = job.slow ? Effect.sleep(content.REST_MILLIS) : Effect.void
    if (job.buffered) body.take(yield* response.bytes)
    else yield* Stream.runForEach(response.stream, (piece) => (body.take(piece) ? rest : Effect.void))
    body.end()
  })
}

export const upload = async (job) => {
  const connection = await acquire(open(job))
  const bytes = content.pattern(job.size)
  const body = job.piece ? Stream.rechunk(Stream.fromIterable(content.piecesOf(bytes, job.piece)), 1) : bytes
  return inFibers([connection], function* () {
    const response = yield* connection.put(job.path, { body, headers: { "content-length": job.size } })
    yield* response.bytes
    content.checkStored(response.status)
  })
}

/** Each operation opens a connection, uses it once, and keeps it. */
export const idle = (job) => {
  const kept = []
  const get = getSmall((connection) => connection.get("/small"))
  return (count, lap) =>
    acquire(
      Effect.gen(function* () {
        for (let at = 0; at < count; at++) {
          kept.push(yield* open(job))
          yield* get(kept.at(-1))
          lap()
        }
      })
    )
}

export const echo = async ({ url, size, inFlight, stream }) => {
  const socket = await acquire(WebSocket.connect(url))
  const message = content.pattern(size)
  return (count, lap) => {
    let sent = Math.min(inFlight, count)
    const onEcho = (echoed) => {
      content.checkEcho(echoed, message)
      lap()
      return sent++ < count ? socket.send(message) : Effect.void
    }
    return Effect.runPromise(
      Effect.gen(function* () {
        for (let at = 0; at < sent; at++) yield* socket.send(message)
        if (stream) yield* Stream.runForEach(Stream.take(socket.messages, count), onEcho)
        else for (let at = 0; at < count; at++) yield* onEcho(yield* socket.receive)
      })
    )
  }
}

/** Each operation is one message that the server sends in `fragments` frames. */
export const fragments = async ({ url, fragments: count }) => {
  const socket = await acquire(WebSocket.connect(url))
  return inFibers([socket], function* () {
    yield* socket.send(`${count}`)
    content.check((yield* socket.receive).length === count * 16, "the size of a fragmented message")
  })
}
