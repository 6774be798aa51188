/** One random request, from its making to the check of how it ended. */
import { Cause, Effect, Exit, Option, Queue, Stream } from "effect"
import { content, piecesOf, someSize } from "./content.js"
import { exchangeReaders, responseReaders } from "./readers.js"

/** The failure of a body Stream, which is the user's own and comes back as it is. */
const BROKEN = { _tag: "BrokenBody" }

const RESPONSE_READERS = Object.keys(responseReaders)
const EXCHANGE_READERS = [...Object.keys(exchangeReaders), "replyTo", "response"]

const plan = (world, path: string) => {
  const { random } = world
  const method = random.pick(["GET", "GET", "GET", "HEAD", "DELETE", "OPTIONS", "PUT", "PUT", "POST", "POST", "PATCH"])
  const starts = random.chance(0.35)
  const bodies = starts ? ["text", "bytes", "written", "written"] : ["text", "bytes", "stream", "stream", "trailed"]
  const body = method.startsWith("P") ? random.pick(bodies) : "none"
  const bytes = content(random, body === "none" ? 0 : someSize(random))
  const piecewise = body === "stream" || body === "written"
  const headers = {}
  if (piecewise && random.chance(0.4)) headers["content-length"] = String(bytes.length)
  if (bytes.length > 0 && random.chance(0.2)) headers.expect = "100-continue"
  const reader = random.pick(method === "HEAD" ? ["bytes", "stream", "trailers"] : RESPONSE_READERS)
  return {
    path,
    method,
    headers,
    body,
    content: bytes,
    breaks: body === "stream" && bytes.length > 0 && world.fault(0.1),
    // A reader that leaves early cancels, which can cost the requests behind it their socket.
    reader: world.calm && (reader === "firstPiece" || reader === "nothing") ? "bytes" : reader,
    exchangeReader: starts ? random.pick(EXCHANGE_READERS) : undefined,
    wantsJson: reader === "json" || reader === "schemaJson"
  }
}

const gap = (world) => world.pause(world.fault(0.05) ? world.moment() : world.delay())

const bodyOptions = (world, { body, content: bytes, breaks }) => {
  if (body === "text") return { body: bytes.toString() }
  if (body === "bytes") return { body: bytes }
  if (body === "trailed") return { body: bytes, trailers: Effect.as(gap(world), { "x-sum": "0" }) }
  if (body !== "stream") return {}
  const pieces = piecesOf(world.random, bytes)
  const pull = Effect.suspend(() => {
    if (pieces.length > 0) return Effect.as(gap(world), pieces.shift())
    return Effect.fail(breaks ? Option.some(BROKEN) : Option.none())
  })
  return { body: Stream.repeatEffectOption(pull) }
}

/** Holds a response or an exchange as a careful user does: it is cancelled if its reader fails or is interrupted. */
const holding = (world, user, name: string, acquire, use) =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(acquire(restore), (held) => {
      if (world.fault(0.08)) {
        world.count("cancels")
        user.start(`the cancel of ${name}`, world.moment(), held.cancel)
      }
      return Effect.onError(restore(use(held)), () => held.cancel)
    })
  )

const readResponse = (world, request, seen, response) => {
  seen.head = response
  const read = Effect.suspend(() => responseReaders[request.reader](world, seen, response))
  return world.random.chance(0.3) ? Effect.zipRight(gap(world), read) : read
}

const useExchange = (world, request, seen, exchange, queue) =>
  Effect.gen(function* () {
    if (request.body === "written") {
      for (const piece of piecesOf(world.random, request.content)) {
        if (!(yield* exchange.write(piece))) break
        yield* gap(world)
      }
      yield* exchange.end()
    }
    if (world.random.chance(0.2)) yield* world.pause(world.moment())
    if (request.exchangeReader === "response")
      return yield* readResponse(world, request, seen, yield* exchange.response)
    return yield* exchangeReaders[request.exchangeReader](world, seen, exchange, queue)
  })

const perform = (world, user, client, where, request, seen) =>
  Effect.gen(function* () {
    const { method, headers, path } = request
    const options = { ...where, method, headers, ...bodyOptions(world, request) }
    if (request.exchangeReader === undefined) {
      const read = (response) => readResponse(world, request, seen, response)
      return yield* holding(world, user, path, (restore) => restore(client.request(options)), read)
    }
    const makeQueue = world.random.chance(0.5) ? Queue.bounded(1) : Queue.unbounded()
    const replyTo = request.exchangeReader === "replyTo" ? yield* makeQueue : undefined
    if (replyTo !== undefined) user.queues.push(replyTo)
    // `start` never waits. If it could be interrupted, its exchange could be lost with nobody to cancel it.
    const start = () => client.start({ ...options, replyTo })
    const used = holding(world, user, path, start, (exchange) => useExchange(world, request, seen, exchange, replyTo))
    // A reader that has left says so by shutting its queue down.
    return yield* Effect.onError(used, () => (replyTo && !seen.mustBeEmpty ? Queue.shutdown(replyTo) : Effect.void))
  })

/** Makes a request at a random time, and gives the check to run when the world is at rest. */
export const makeRequest = (world, user, ledger, client, path: string, where) => {
  const request = plan(world, path)
  world.note(`planned ${JSON.stringify({ ...request, content: request.content.length })}`)
  ledger.enter(request)
  const onError = (error) => {
    if (error === BROKEN && request.breaks) return
    user.failed(path, error)
    if (error._tag === "TimeoutError") ledger.checkTimeout(path, error)
    if (error.unprocessed) ledger.claimUnprocessed(path, error.message)
  }
  const seen = { path, pieces: [], onError }
  let whole = false
  const onExit = (exit) => {
    whole = Exit.isSuccess(exit) && exit.value
    if (Exit.isSuccess(exit)) return world.count(whole ? "ended whole" : "ended left by its reader")
    for (const error of Cause.failures(exit.cause)) {
      onError(error)
      world.count(`ended ${error._tag} ${error.reason ?? ""}`.trim())
      if (error.unprocessed) world.count("unprocessed")
    }
  }
  const patience = world.fault(0.1) ? world.moment() : Infinity
  const at = world.random.chance(0.5) ? world.delay() : world.moment()
  world.count("requests")
  user.start(path, at, perform(world, user, client, where, request, seen), { patience, onExit })
  return () => {
    // The pieces are joined only now, so that one which the client has reused since shows.
    if (seen.head !== undefined) ledger.checkResponse(path, { ...seen, body: Buffer.concat(seen.pieces) }, whole)
    if (Option.getOrElse(seen.mustBeEmpty?.unsafeSize() ?? Option.none(), () => 0) > 0) {
      world.violate("ending", `${path} got a reply after its last`)
    }
  }
}
