/** Every way to read a response. Each fills in `seen`, and gives whether it read to the end. */
import { Effect, Option, Queue, Schema, Stream } from "effect"

const keep = (seen, read, toBytes = (value) => value) =>
  Effect.map(read, (value) => {
    seen.pieces.push(toBytes(value))
    return true
  })

const unparse = (value) => Buffer.from(JSON.stringify(value))

const dawdle = (world) => (world.random.chance(0.3) ? world.pause(world.delay()) : Effect.void)

const collect = (world, seen) => (piece) => {
  seen.pieces.push(piece)
  return dawdle(world)
}

const drain = (world, seen, stream) => Stream.runForEach(stream, collect(world, seen))

export const responseReaders = {
  bytes: (_world, seen, response) => keep(seen, response.bytes),
  text: (_world, seen, response) => keep(seen, response.text, Buffer.from),
  json: (_world, seen, response) => keep(seen, response.json, unparse),
  schemaJson: (_world, seen, response) => keep(seen, response.schemaJson(Schema.String), unparse),
  stream: (world, seen, response) => Effect.as(drain(world, seen, response.stream), true),
  forEach: (world, seen, response) => Effect.as(response.forEach(collect(world, seen)), true),
  lines: (world, seen, response) =>
    Effect.as(
      drain(
        world,
        seen,
        Stream.map(response.lines, (line) => Buffer.from(line))
      ),
      true
    ),
  ndjson: (world, seen, response) => Effect.as(drain(world, seen, Stream.map(response.ndjson, unparse)), true),
  trailers: (_world, seen, response) =>
    Effect.flatMap(response.trailers, (trailers) => {
      seen.trailers = trailers
      return keep(seen, response.bytes)
    }),
  firstPiece: (world, seen, response) => Effect.as(drain(world, seen, Stream.take(response.stream, 1)), false),
  nothing: (_world, _seen, response) => Effect.as(response.cancel, false)
}

/** Takes one event of an exchange, and gives whether it was the last. */
const observe = (world, seen, event): boolean | undefined => {
  if (event._tag === "Push") return void seen.onPush(event)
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
  // The replies of pushed exchanges come to the same queue.
  replyTo: (world, seen, exchange, queue) =>
    Effect.gen(function* () {
      const open = new Map([[exchange, seen]])
      let failure: unknown
      while (open.size > 0) {
        const wasQueued = Option.getOrElse(queue.unsafeSize(), () => 0) > 0
        const { exchange: sender, event } = yield* Queue.take(queue)
        const its = open.get(sender)
        if (its === undefined) world.violate("ending", `${seen.path} got a reply of another exchange`)
        else if (event._tag === "Push") open.set(event.exchange, its.onPush(event))
        else if (event._tag === "Error") {
          open.delete(sender)
          if (its === seen) failure = event.error
          its.failedEarlier = wasQueued
          its.onError(event.error)
        } else if (observe(world, its, event)) {
          open.delete(sender)
          its.whole = true
        }
        if (open.size > 0) yield* dawdle(world)
      }
      seen.mustBeEmpty = queue
      return failure === undefined ? true : yield* Effect.fail(failure)
    })
}
