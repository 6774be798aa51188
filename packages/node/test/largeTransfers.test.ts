/** Large bodies over TCP and TLS. */
import { createHash, randomBytes } from "node:crypto"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { trusting } from "../../../test/support/certs.js"
import { httpServer, httpsServer } from "../../../test/support/servers.js"
import { open } from "./client.js"

describe.each([
  ["TCP", httpServer],
  ["TLS", httpsServer]
])("over %s", (_, server) => {
  const sha = (bytes) => createHash("sha256").update(bytes).digest("hex")

  it.scopedLive("bytes handed to a user are theirs: each piece has its own memory, which later reads leave alone", () =>
    Effect.gen(function* () {
      const content = randomBytes(4 << 20)
      const { url } = yield* server((request, response) => response.end(request.url === "/small" ? "small" : content))
      const connection = yield* open(url, trusting(url))
      const small = yield* (yield* connection.get("/small")).bytes
      const pieces = [...(yield* Stream.runCollect((yield* connection.get("/")).stream))]
      yield* (yield* connection.get("/")).bytes
      expect(Buffer.from(small).toString()).toBe("small")
      expect(sha(Buffer.concat(pieces))).toBe(sha(content))
      for (const piece of [small, ...pieces]) expect(piece.buffer.byteLength).toBe(piece.length)
    })
  )

  it.scopedLive("a 413 that cuts off a large upload is delivered, whatever the writes meet", () =>
    Effect.gen(function* () {
      const { url } = yield* server(({ socket }) => {
        socket.write("HTTP/1.1 413 Too Large\r\ncontent-length: 4\r\nconnection: close\r\n\r\nless", () =>
          socket.destroy()
        )
      })
      const connection = yield* open(url, trusting(url))
      const large = new Uint8Array(32 << 20)
      for (let round = 0; round < 20; round++) {
        const body = round % 2 ? large : Stream.forever(Stream.succeed(large.subarray(0, 100_000)))
        const response = yield* connection.post("/", { body })
        expect([response.status, yield* response.text]).toEqual([413, "less"])
      }
    })
  )
})
