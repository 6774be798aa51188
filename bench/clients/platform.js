// One program on @effect/platform's HttpClient, over either Layer.
import { HttpClient } from "@effect/platform"
import { ManagedRuntime } from "effect"
import { checkSmall, times } from "../content.js"
import { inFibers } from "./fibers.js"

const over = async (layer, { url, lanes }) => {
  const client = await ManagedRuntime.make(layer).runPromise(HttpClient.HttpClient)
  const target = `${url}/small`
  return inFibers(times(lanes), function* () {
    const response = yield* client.get(target)
    checkSmall(response.status, yield* response.text)
  })
}

export const gun = async (job) => over((await import("effect-gun/node")).NodeGun.layerHttpClient(), job)

export const undici = async (job) => over((await import("@effect/platform-node/NodeHttpClient")).layerUndici, job)
