// One program on Effect's HttpClient, over either Layer.
import { ManagedRuntime, Stream } from "effect"
import { checkCount, checkSmall, nextValue, SMALL_PATH } from "../content.js"
import { inFibers } from "./fibers.js"
import { Chunk } from "./schemas.js"
import { importGun, onEffect4 } from "./version.js"

const { HttpClient } = await import(onEffect4 ? "effect/http" : "@effect/platform")

/** Our `Sse` reads the response of either Layer. */
const typedEvents = async (client, job) => {
  const { Sse } = await importGun()
  return inFibers(job, function* () {
    const events = Sse.events(yield* client.get(job.url + job.path), { schema: Chunk })
    checkCount(yield* Stream.runFold(events, onEffect4 ? () => 0 : 0, (at, { data }) => nextValue(at, data)), job.items)
  })
}

const over = async (layer, job) => {
  const client = await ManagedRuntime.make(layer).runPromise(HttpClient.HttpClient)
  if (job.items !== undefined) return typedEvents(client, job)
  return inFibers(job, function* () {
    const response = yield* client.get(job.url + SMALL_PATH)
    checkSmall(response.status, yield* response.text)
  })
}

export const gun = async (job) => {
  const [{ Pool }, { NodeGun }] = await Promise.all([importGun(), importGun("/node")])
  return over(NodeGun.layerHttpClient({ ...Pool.recommended, ...job.options }), job)
}

export const undici = async (job) => over((await import("@effect/platform-node/NodeHttpClient")).layerUndici, job)
