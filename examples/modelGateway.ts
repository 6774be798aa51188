/** A gateway on Effect's HttpServer that relays a model's answer, and turns to the next model until one has begun. */
import { HttpServerRequest, HttpServerResponse } from "@effect/platform"
import { Clock, Effect, Schema, Stream } from "effect"
import { Pool, Sse } from "effect-gun"

const DEADLINE_MILLIS = 120_000
const SILENCE = "20 seconds"

const BROKEN = JSON.stringify({ error: { message: "the model's answer broke off" } })

/** Succeeds once the model's first event has come, with the whole answer as a Stream. */
const ask = (pool: Pool.Pool, baseUrl: string, json: object, endsAt: number) =>
  Effect.gen(function* () {
    const deadline = Math.max(endsAt - (yield* Clock.currentTimeMillis), 1)
    const response = yield* pool.post(`${baseUrl}/chat/completions`, { json, deadline })
    const events = Sse.events(response, { schema: Schema.Unknown, until: "[DONE]", eventTimeout: SILENCE })
    const pull = yield* Stream.toPull(Stream.map(events, ({ data }) => JSON.stringify(data)))
    const first = yield* pull
    return Stream.concat(Stream.fromIterable(first), Stream.fromPull(Effect.succeed(pull)))
  })

/** Gives an app for `HttpServer.serve`. A client that leaves cancels its request to the model. */
export const main = (baseUrls: ReadonlyArray<string>) =>
  Effect.map(Pool.make({ timeout: SILENCE }), (pool) =>
    Effect.gen(function* () {
      const endsAt = (yield* Clock.currentTimeMillis) + DEADLINE_MILLIS
      const request = yield* HttpServerRequest.HttpServerRequest
      const json = { ...Object(yield* request.json), stream: true }
      const begun = Effect.firstSuccessOf(baseUrls.map((baseUrl) => ask(pool, baseUrl, json, endsAt)))
      // The server can interrupt an app whose client has left only where the app allows it.
      return yield* Effect.match(Effect.interruptible(begun), {
        onFailure: () => HttpServerResponse.text("no model answered", { status: 502 }),
        onSuccess: (answer) =>
          HttpServerResponse.stream(
            answer.pipe(
              Stream.concat(Stream.make("[DONE]")),
              // The status has been sent, so only an event can tell the client that this is half an answer.
              Stream.orElseSucceed(() => BROKEN),
              Stream.map((data) => `data: ${data}\n\n`),
              Stream.encodeText
            ),
            { contentType: "text/event-stream" }
          )
      })
    })
  )
