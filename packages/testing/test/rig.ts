import { Cause, Effect, Layer, Logger } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"

export const URL = "https://api.test"

export const VERSIONS = [
  { protocol: "http1", alpn: "http/1.1" },
  { protocol: "http2", alpn: "h2" }
]

export const gunOn = (server) => Layer.provide(NodeGun.layerWithoutSocket, server.layer)

export const pooled = (use, options?) => Effect.scoped(Effect.flatMap(Pool.make(options), use))

/** Runs a generator that is given a pool and the server. */
export const withServer = (routes, options, body, poolOptions?) =>
  Effect.flatMap(MockSocket.makeServer(routes, options), (server) =>
    Effect.provide(
      pooled((pool) => Effect.gen(() => body(pool, server)), poolOptions),
      gunOn(server)
    )
  )

export const textOf = (request) => Effect.flatMap(request, (response) => response.text)

export const seeds = (count: number) => Array.from({ length: count }, (_, seed) => seed)

/** The message that a test would be reported to have failed with. */
export const messageOf = (test) =>
  Effect.map(
    Effect.exit(
      Effect.provide(
        test,
        Logger.replace(
          Logger.defaultLogger,
          Logger.make(() => {})
        )
      )
    ),
    (exit) => Cause.squash(exit.cause).message
  )
