/** Every way to read a response. Each fills in `seen`, and gives whether it read to the end. */
import { Effect, Queue, Schema, Stream } from "effect"

const keep = (seen, read, toBytes = (value) => value) =>
  Effect.map(read, (value) => {
    seen.pieces.push(toBytes(value))
    return true
  })

const unparse = (value) => Buffer.from(JSON.stringify(value))

const dawdle = (world) => (world.random.chance(0.3) ? world.pause(world.delay()) : Effect.void)

const drain = (world, seen, stream) =>
  Stream.runForEach(stream, (piece) => {
    seen.pieces.push(piece)
    return dawdle(world)
  })

export const responseReaders = {
  bytes: (_world, seen, response) => keep(seen, response.bytes),
  text: (_world, seen, response) => keep(seen, response.text, Buffer.from),
  json: (_world, seen, response) => keep(seen, response.json, unparse),
  schemaJson: (_world, seen, response) => keep(seen, response.schemaJson(Schema.String), unparse),
  stream: (world, seen, response) => Effect.as(drain(world, seen, response.stream), true),
  trailers: (_world, seen, response) =>
    Effect.flatMap(response.trailers, (trailers) => {
      seen.trailers = trailers
      return keep(seen, response.bytes)
    }),
  firstPiece: (world, seen, response) => Effect.as(drain(world, seen, Stream.take(response.stream, 1)), false),
  nothing: (_world, _seen, response) => Effect.as(response.cancel, false)
}

/** Takes one event of an exchange, and gives whether it was the last. */
const observe = (world, seen, event): boolean => {
  const fits = (event._tag === "Informational" || event._tag === "Response") === (seen.head === undefined)
  if (seen.ended || !fits) world.violate("ending", `${seen.path} got ${event._tag} out of turn`)
  if (event._tag === "Response") seen.head = event
  if (event._tag === "Data") seen.pieces.push(event.data)
  seen.ended = event.fin === true || event._tag === "Trailers"
  if (seen.ended) seen.trailers = event._tag === "Trailers" ? event.headers : new Map()
  return seen.ended
}

export const exchangeReaders = {
  body: (_world, seen, exchange) =>
    Effect.gen(function* () {
      yield* keep(seen, exchange.body)
      seen.head = yield* exchange.response
      return true
    }),
  events: (world, seen, exchange) =>
    Effect.map(
      Stream.runForEach(exchange.events, (event) => {
        observe(world, seen, event)
        return dawdle(world)
      }),
      () => {
        if (!seen.ended) world.violate("ending", `the events of ${seen.path} stopped before the last`)
        return true
      }
    ),
  next: (world, seen, exchange) =>
    Effect.gen(function* () {
      // A timeout leaves the exchange running, so the user may wait again.
      const next = Effect.catchTag(exchange.next, "TimeoutError", (error) => {
        seen.onError(error)
        return exchange.next
      })
      while (!observe(world, seen, yield* next)) yield* dawdle(world)
      return true
    }),
  replyTo: (world, seen, exchange, queue) =>
    Effect.gen(function* () {
      for (;;) {
        const { exchange: sender, event } = yield* Queue.take(queue)
        if (sender !== exchange) world.violate("ending", `${seen.path} got a reply of another exchange`)
        if (event._tag === "Error" || observe(world, seen, event)) {
          seen.mustBeEmpty = queue
          return event._tag === "Error" ? yield* Effect.fail(event.error) : true
        }
        yield* dawdle(world)
      }
    })
}
