// One program on Effect's HttpClient, over either Layer.
import { ManagedRuntime } from "effect"
import { checkSmall, SMALL_PATH } from "../content.js"
import { inFibers } from "./fibers.js"
import { importGun, onEffect4 } from "./version.js"

const { HttpClient } = await import(onEffect4 ? "effect/http" : "@effect/platform")

const over = async (layer, job) => {
  const client = await ManagedRuntime.make(layer).runPromise(HttpClient.HttpClient)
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
