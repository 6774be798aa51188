/** An exchange that has written every byte of its content-length need not call `end`. */
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { bodyOf } from "../../../test/support/mock.js"
import { h2cServer, httpServer } from "../../../test/support/servers.js"

const started = (protocol, serve, length) =>
  Effect.gen(function* () {
    const { url } = yield* serve((request, response) =>
      request.resume().on("end", () => response.end(request.trailers.sum ?? "ok"))
    )
    const connection = yield* Effect.provide(Connection.open(url, { protocols: [protocol] }), NodeGun.layer)
    const exchange = yield* connection.start({ method: "POST", path: "/", headers: { "content-length": length } })
    return { connection, exchange }
  })

describe.each([
  ["http1", httpServer],
  ["http2", h2cServer]
])("on %s", (protocol, serve) => {
  it.scopedLive.each(["", "hi"])("the body %j gets its response, and frees the connection", (body) =>
    Effect.gen(function* () {
      const { connection, exchange } = yield* started(protocol, serve, body.length)
      expect(yield* exchange.write(body)).toBe(true)
      expect(yield* bodyOf(exchange.response)).toBe("ok")
      expect(yield* bodyOf(connection.get("/"))).toBe("ok")
      expect((yield* connection.info).active).toBe(0)
      yield* exchange.end()
    })
  )

  it.scopedLive("one byte more is still an error", () =>
    Effect.gen(function* () {
      const { connection, exchange } = yield* started(protocol, serve, 2)
      yield* connection.awaitUp
      yield* exchange.write("hi")
      expect(yield* Effect.flip(exchange.write("!"))).toMatchObject({ reason: "RequestBody" })
    })
  )
})

it.scopedLive("on HTTP/2, trailers can follow the declared bytes", () =>
  Effect.gen(function* () {
    const { connection, exchange } = yield* started("http2", h2cServer, 2)
    yield* connection.awaitUp
    yield* exchange.write("hi")
    yield* connection.ping
    yield* exchange.end({ sum: "42" })
    expect(yield* bodyOf(exchange.response)).toBe("42")
  })
)
