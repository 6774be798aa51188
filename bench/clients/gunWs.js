// effect-gun's WebSockets, through its public API and with default options.
import { Effect, Stream } from "effect"
import * as content from "../content.js"
import { inFibers } from "./fibers.js"
import { acquire, keepReading } from "./gunRuntime.js"
import { importGun } from "./version.js"

const { WebSocket } = await importGun("/ws")

const connect = async ({ url, compress = false }, path = "/") => {
  const socket = await acquire(WebSocket.connect(url.replace("http", "ws") + path, { compress }))
  content.check(socket.compressed === compress, "the agreed compression")
  return socket
}

const READERS = {
  forEach: (socket, f) => socket.forEach(f),
  stream: (socket, f) => Stream.runForEach(socket.messages, f),
  receive: (socket, f) =>
    Effect.gen(function* () {
      for (;;) yield* f(yield* socket.receive)
    })
}

export const echo = async (job) => {
  const socket = await connect(job)
  const message = content.pattern(job.size)
  const { tick, run } = content.counter()
  let unsent = 0
  const sendNext = () => (unsent-- > 0 ? socket.send(message) : Effect.void)
  keepReading(
    READERS[job.reader](socket, (echoed) => {
      content.checkEcho(echoed, message)
      tick()
      return sendNext()
    })
  )
  return (count, lap) => {
    unsent = count
    return Promise.all([run(count, lap), Effect.runPromise(Effect.forEach(content.times(job.inFlight), sendNext))])
  }
}

export const echoByReceive = (job) => echo({ ...job, reader: "receive" })

export const feed = async (job) => {
  const { follow, run } = content.feeds(content.MESSAGE_SIZE)
  for (const socket of await Promise.all(content.times(job.lanes, () => connect(job, "/feed")))) {
    const take = follow()
    keepReading(READERS[job.reader](socket, (text) => Effect.sync(() => take(text))))
  }
  return run
}

/** Each operation is one message that the server sends in `fragments` frames. */
export const fragments = async (job) =>
  inFibers([await connect(job)], function* (socket) {
    yield* socket.send(`${job.fragments}`)
    content.check((yield* socket.receive).length === job.fragments * 16, "the size of a fragmented message")
  })

export const receiveBulk = async (job) => {
  const checkBulk = content.bulkCheck()
  return inFibers([await connect(job, "/bulk")], function* (socket) {
    yield* socket.send("send it")
    checkBulk(yield* socket.receive)
  })
}

export const sendBulk = async (job) => {
  const message = content.bulk()
  return inFibers([await connect(job, "/bulk")], function* (socket) {
    yield* socket.send(message)
    content.check((yield* socket.receive) === "intact", "the message that the server got")
  })
}
