// effect-gun's WebSockets, through its public API.
import { Effect, Stream } from "effect"
import * as content from "../content.js"
import { inFibers } from "./fibers.js"
import { acquire, keepReading } from "./gunRuntime.js"
import { echoes, feeds } from "./messages.js"
import { Call } from "./schemas.js"
import { echoOn } from "./standard.js"
import { importGun } from "./version.js"

const { WebSocket } = await importGun("/ws")

const connect = ({ url }, path = "/") => acquire(WebSocket.connect(url.replace("http", "ws") + path))

export const echo = async (job) => {
  const socket = await connect(job)
  const { message, onEcho, run } = echoes(job)
  const send = () => socket.send(message)
  keepReading(Stream.runForEach(socket.messages, (echoed) => (onEcho(echoed) ? send() : Effect.void)))
  return run(() => Effect.runPromise(Effect.forEach(content.times(job.lanes), send)))
}

export const standard = async (job) => echoOn(await acquire(WebSocket.standard()), job)

export const feed = async (job) => {
  const { path, follow, run } = feeds(job)
  for (const socket of await Promise.all(content.times(content.FEEDS, () => connect(job, path)))) {
    const take = follow()
    keepReading(Stream.runForEach(socket.messages, (text) => Effect.sync(() => take(text))))
  }
  return run
}

export const call = async (job) => {
  const rpc = WebSocket.withSchema(await connect(job), { incoming: Call, outgoing: Call, idOf: ({ id }) => id })
  const text = "x".repeat(job.size)
  let calls = 0
  return inFibers(job, function* () {
    const id = calls++
    const reply = yield* rpc.request({ id, text })
    content.check(reply.id === id && reply.text === text, "a reply")
  })
}
