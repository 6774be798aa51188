// One program on Effect's HttpClient, over either Layer.
import { ManagedRuntime } from "effect"
import { checkSmall, times } from "../content.js"
import { inFibers } from "./fibers.js"
import { importGun, onEffect4 } from "./version.js"

const { HttpClient } = await import(onEffect4 ? "effect/http" : "@effect/platform")

const over = async (layer, { url, lanes }) => {
  const client = await ManagedRuntime.make(layer).runPromise(HttpClient.HttpClient)
  const target = `${url}/small`
  return inFibers(times(lanes), function* () {
    const response = yield* client.get(target)
    checkSmall(response.status, yield* response.text)
  })
}

export const gun = async (job) => over((await importGun("/node")).NodeGun.layerHttpClient(), job)

export const undici = async (job) => over((await import("@effect/platform-node/NodeHttpClient")).layerUndici, job)
