/** A real server that tells what it was sent, and pools for it. */
import { Effect } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { httpServer } from "../../../test/support/servers.js"

export const poolOf = (options?) => Effect.provide(Pool.make(options), NodeGun.layer)

/** Records each request. `answer` is also given how many came before it. */
export const recording = (answer = (_request, response, _before) => response.end()) => {
  const seen = []
  const server = httpServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray().catch(() => []))
    const before = seen.push({ method: request.method, url: request.url, headers: request.headers, body }) - 1
    answer(request, response, before)
  })
  return Effect.map(server, (running) => ({ ...running, seen }))
}
