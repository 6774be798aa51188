/** Once a write has completed, a Stream is pulled again or a response has come, the caller may change its bytes. */
import { buffer as readAll, text } from "node:stream/consumers"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { bodyOf } from "../../../test/support/mock.js"
import { h2cServer, httpServer } from "../../../test/support/servers.js"

const runsOf = (body) => body.replace(/(.)\1*/g, (run, letter) => `${run.length}${letter}`)

describe.each([
  ["http1", httpServer],
  ["http2", h2cServer],
  ["http2", (handler) => h2cServer(handler, { settings: { initialWindowSize: 1 << 23, maxFrameSize: 1 << 20 } })]
])("on %s", (protocol, serve) => {
  const pool = Effect.provide(Pool.make({ protocols: [protocol] }), NodeGun.layer)
  const echo = serve(async (request, response) => response.end(runsOf(await text(request))))

  it.scopedLive.each([2, 5000, 300_000])("one buffer of %i bytes can be written again and again", (size) =>
    Effect.gen(function* () {
      const exchange = yield* (yield* pool).start({ method: "PUT", url: (yield* echo).url })
      const buffer = Buffer.alloc(size)
      for (const letter of "abc") yield* exchange.write(buffer.fill(letter))
      buffer.fill("x")
      yield* exchange.end()
      expect(yield* bodyOf(exchange.response)).toBe(`${size}a${size}b${size}c`)
    })
  )

  it.scopedLive.each([2, 5000, 300_000])("a Stream can refill one buffer of %i bytes", (size) =>
    Effect.gen(function* () {
      const buffer = Buffer.alloc(size)
      async function* pieces() {
        for (const letter of "abc") yield buffer.fill(letter)
        buffer.fill("x")
      }
      const body = Stream.fromAsyncIterable(pieces(), (error) => error)
      const sent = (yield* pool).put((yield* echo).url, { body, headers: { "content-length": size * 3 } })
      expect(yield* bodyOf(sent)).toBe(`${size}a${size}b${size}c`)
    })
  )

  it.scopedLive.each([2, 300_000])("a body of %i bytes is free once start has returned", (size) =>
    Effect.gen(function* () {
      const body = Buffer.alloc(size, "a")
      const exchange = yield* (yield* pool).start({ method: "PUT", url: (yield* echo).url, body })
      body.fill("x")
      expect(yield* bodyOf(exchange.response)).toBe(`${size}a`)
    })
  )

  it.scopedLive("a declared body can be written from one buffer to a server that starts to read late", () =>
    Effect.gen(function* () {
      let start = () => {}
      const started = new Promise((resolve) => (start = resolve))
      const { url } = yield* serve(async (request, response) => {
        await started
        const body = await readAll(request)
        response.end(String(body.equals(Buffer.concat([...letters].map((letter) => Buffer.alloc(size, letter))))))
      })
      const [letters, size] = ["abcdefghijklmnopqrstuvwx", 700_001]
      const headers = { "content-length": letters.length * size }
      const exchange = yield* (yield* pool).start({ method: "PUT", url, headers })
      const piece = Buffer.alloc(size)
      setTimeout(start, 50)
      for (const letter of letters) yield* exchange.write(piece.fill(letter))
      piece.fill("!")
      expect(yield* bodyOf(exchange.response)).toBe("true")
    })
  )

  it.scopedLive("uploads that run at once never get each other's bytes", () =>
    Effect.gen(function* () {
      const [api, { url }] = [yield* pool, yield* echo]
      const put = (letter) => bodyOf(api.put(url, { body: Buffer.alloc(2_000_000, letter) }))
      const letters = [..."abcdef"]
      expect(yield* Effect.forEach(letters, put, { concurrency: 3 })).toEqual(letters.map((each) => `2000000${each}`))
    })
  )

  it.scopedLive("a whole body is free once the response has come, though the server is still reading", () =>
    Effect.gen(function* () {
      const { url } = yield* serve(async (request, response) => {
        response.writeHead(200).write(" ")
        response.end(runsOf(await text(request)))
      })
      const body = Buffer.alloc(3_000_000, "a")
      const response = yield* (yield* pool).put(url, { body })
      body.fill("x")
      expect(yield* response.text).toBe(" 3000000a")
    })
  )
})
