/** A connection and a pool for each protocol and transport. They stay open for the whole run. */
import { Effect, Schedule } from "effect"
import { Connection, Pool } from "effect-gun"
import { ca } from "../support/certs.js"

export const openClients = (server) =>
  Effect.gen(function* () {
    const clients = []
    for (const [name, origin, protocol] of [
      ["HTTP/1.1", server.http, "http1"],
      ["HTTP/1.1 TLS", server.https, "http1"],
      ["HTTP/2", server.h2c, "http2"],
      ["HTTP/2 TLS", server.https, "http2"]
    ]) {
      // Far longer than a restart, so a timeout can only mean a request that was forgotten.
      const limits = { timeout: "30 seconds", streamTimeout: "30 seconds" }
      const options = { ...limits, protocols: [protocol], tls: origin === server.https ? { ca } : undefined }
      const connection = yield* Connection.open(origin, { ...options, retry: Schedule.spaced("10 millis") })
      const pool = yield* Pool.make({ ...options, maxConnections: 8 })
      clients.push(
        {
          name: `connection, ${name}`,
          api: connection,
          base: "",
          isAtRest: Effect.map(connection.info, (info) => info.state === "up" && info.active + info.queued === 0)
        },
        {
          name: `pool, ${name}`,
          api: pool,
          base: origin,
          isAtRest: Effect.map(pool.stats, (it) => it.active + it.queued + it.connecting + it.connections === 0)
        }
      )
    }
    return clients
  })
