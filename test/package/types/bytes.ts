/** Bytes that we hand out go to the web's APIs with no cast, and any Uint8Array can still stand for them. */
import { Effect, Stream } from "effect"
import { type Response as Answer, type Exchange, Middleware, type Pool, Progress, type Tunnel } from "effect-gun"
import type { MockSocket } from "effect-gun/testing"
import type { WebSocket } from "effect-gun/ws"

declare const pool: Pool.Pool
declare const response: Answer
declare const exchange: Exchange
declare const tunnel: Tunnel.Tunnel
declare const socket: WebSocket.WebSocket
declare const request: MockSocket.Request
declare const anyBytes: Uint8Array

const digest = (bytes: BufferSource) => Effect.promise(() => crypto.subtle.digest("SHA-256", bytes))

export const handedOut = Effect.gen(function* () {
  const bytes = yield* response.bytes
  new Blob([bytes, bytes.subarray(1), bytes.slice(1), yield* exchange.body, request.body])
  new Response(bytes)
  yield* digest(bytes)
  yield* response.forEach(digest)
  yield* Stream.runForEach(response.stream, digest)
  yield* Stream.runForEach(tunnel.stream, digest)
  yield* Stream.runForEach(
    Progress.download(response, () => Effect.void),
    digest
  )
  const event = yield* exchange.next
  if (event._tag === "Data") yield* digest(event.data)
  const message = yield* socket.receive
  if (message instanceof Uint8Array) yield* digest(message)
  else message.toUpperCase()
  yield* pool.post("/", { body: new ArrayBuffer(8) })
  // @ts-expect-error They are still bytes.
  bytes.toUpperCase()
})

export const signing = Middleware.make((request, next) =>
  request.body === undefined ? next(request) : Effect.andThen(Effect.flatMap(request.body.bytes, digest), next(request))
)

export const stub: Pick<Answer, "bytes" | "stream" | "forEach"> = {
  bytes: Effect.succeed(anyBytes),
  stream: Stream.succeed(anyBytes),
  forEach: (use) => Effect.asVoid(use(anyBytes))
}

export const message: WebSocket.Message = anyBytes

export const reassigned = Effect.map(response.bytes, (bytes) => {
  bytes = anyBytes
  return bytes
})
