/** One random request, from its making to the check of how it ended. */
import { Cause, Effect, Exit, Option, Queue, Schedule, Stream } from "effect"
import { content, piecesOf, someSize } from "./content.js"
import { DECLINED } from "./middleware.js"
import { exchangeReaders, responseReaders } from "./readers.js"

/** The failure of a body Stream, which is the user's own and comes back as it is. */
const BROKEN = { _tag: "BrokenBody" }

/** By their number of retries. Jitter puts a delay at a fraction of a millisecond. */
const RETRIES = {
  1: Schedule.recurs(1),
  2: Schedule.jittered(Schedule.intersect(Schedule.spaced(7), Schedule.recurs(2))),
  3: Schedule.intersect(Schedule.spaced(20), Schedule.recurs(3))
}

const RESPONSE_READERS = Object.keys(responseReaders)
const EXCHANGE_READERS = [...Object.keys(exchangeReaders), "replyTo", "response"]
const SHOW_PUSHES = ["events", "next", "replyTo"]

/** Only a pool follows redirects and retries, and not for `start`. Both cancel responses, so a calm run has neither. */
const planRepeats = ({ random, calm }, may: boolean, retryChance = 0.35) => ({
  maxRedirects: may && !calm && random.chance(0.35) ? random.pick([1, 5]) : 0,
  retries: may && !calm && random.chance(retryChance) ? random.int(1, 3) : 0,
  keyed: may && random.chance(0.2),
  authorized: random.chance(0.5)
})

const someDeadline = (world) => (world.fault(0.25) ? 1 + world.moment() : undefined)

const optionsOf = ({ deadline, maxRedirects, retries }) => ({
  deadline,
  ...(maxRedirects > 0 && { maxRedirects }),
  ...(retries > 0 && { retryRequests: RETRIES[retries] })
})

/** A request through `fetch` or the Layer has no options of its own. This gives its pool's, and what they `fix`. */
export const somePoolWide = (world) => {
  const { maxRedirects, retries } = planRepeats(world, true)
  const fixed = { maxRedirects, retries, deadline: someDeadline(world) }
  return { fixed, options: optionsOf(fixed) }
}

/** What `fetch` and the Layer can send, and how their responses can be read. */
const ADAPTED_BODIES = { fetch: ["text", "bytes"], Layer: ["text", "bytes", "stream"] }
const ADAPTED_READERS = ["bytes", "text", "stream", "stream", "firstPiece", "nothing"]

const plan = (world, { host, path, pooled, mediated, hedged, retryChance, entrance, fixed }) => {
  const { random } = world
  const method = random.pick(["GET", "GET", "GET", "HEAD", "DELETE", "OPTIONS", "PUT", "PUT", "POST", "POST", "PATCH"])
  const starts = !mediated && !entrance && random.chance(0.35)
  const bodies = starts ? ["text", "bytes", "written", "written"] : ["text", "bytes", "stream", "stream", "trailed"]
  const body = method.startsWith("P") ? random.pick(ADAPTED_BODIES[entrance] ?? bodies) : "none"
  const bytes = content(random, body === "none" ? 0 : someSize(random))
  const piecewise = body === "stream" || body === "written"
  const headers = {}
  if (piecewise && random.chance(0.4)) headers["content-length"] = String(bytes.length)
  if (bytes.length > 0 && random.chance(0.2)) headers.expect = "100-continue"
  const repeats = { ...planRepeats(world, pooled && !starts, retryChance), deadline: someDeadline(world), ...fixed }
  if (repeats.keyed) headers["idempotency-key"] = path
  if (repeats.authorized) headers.authorization = "Bearer secret"
  const readers = method === "HEAD" ? ["bytes", "stream", "trailers"] : RESPONSE_READERS
  const reader = random.pick(entrance ? ADAPTED_READERS : readers)
  return {
    ...repeats,
    entrance,
    shunned: repeats.retries > 0 && world.fault(0.3),
    mediated,
    hedged: hedged && !starts,
    host,
    path,
    method,
    headers,
    body,
    content: bytes,
    breaks: body === "stream" && bytes.length > 0 && world.fault(0.1),
    // A reader that leaves early cancels, which can cost the requests behind it their socket.
    reader: world.calm && (reader === "firstPiece" || reader === "nothing") ? "bytes" : reader,
    exchangeReader: starts ? random.pick(EXCHANGE_READERS) : undefined,
    wantsJson: /json/i.test(reader)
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
const holding = (world, user, seen, acquire, use) =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(acquire(restore), (held) => {
      if (world.fault(0.08)) {
        world.count("cancels")
        seen.wasCancelled = true
        user.start(`the cancel of ${seen.path}`, world.moment(), held.cancel)
      }
      return Effect.onError(restore(use(held)), () => held.cancel)
    })
  )

/** Checks that a wait for a request ends by its deadline, or as soon after that as the process runs. */
const inTime = (world, { path, deadline }, seen, wait) =>
  deadline === undefined
    ? wait
    : Effect.suspend(() => {
        seen.dueAt ??= world.now + deadline
        const limit = Math.max(seen.dueAt, world.now)
        return Effect.onExit(wait, () =>
          Effect.sync(() => {
            if (world.now <= Math.max(limit, world.process.resumedAt) + 1) return
            world.violate("deadline", `${path} outlived its deadline by ${world.now - limit} ms`)
          })
        )
      })

/** The others give their user a turn between the pieces, who may dawdle. */
const WHOLE_READERS = ["bytes", "text", "json", "schemaJson", "trailers"]

const readResponse = (world, request, seen, response) => {
  seen.head = response
  const reader = Effect.suspend(() => responseReaders[request.reader](world, seen, response))
  const read = WHOLE_READERS.includes(request.reader) ? inTime(world, request, seen, reader) : reader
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
    const { method, headers } = request
    const options = { ...where, method, headers, ...optionsOf(request), ...bodyOptions(world, request) }
    if (request.exchangeReader === undefined) {
      const read = (response) => readResponse(world, request, seen, response)
      return yield* holding(
        world,
        user,
        seen,
        (restore) => restore(inTime(world, request, seen, client.request(options))),
        read
      )
    }
    const makeQueue = world.random.chance(0.5) ? Queue.bounded(1) : Queue.unbounded()
    const replyTo = request.exchangeReader === "replyTo" ? yield* makeQueue : undefined
    if (replyTo !== undefined) user.queues.push(replyTo)
    // `start` never waits. If it could be interrupted, its exchange could be lost with nobody to cancel it.
    const start = () => inTime(world, request, seen, client.start({ ...options, replyTo }))
    const used = holding(world, user, seen, start, (exchange) => useExchange(world, request, seen, exchange, replyTo))
    // A reader that has left says so by shutting its queue down.
    return yield* Effect.onError(used, () => (replyTo && !seen.mustBeEmpty ? Queue.shutdown(replyTo) : Effect.void))
  })

/** What the user has seen of one exchange, and how it ended. */
const sighting = (world, user, ledger, request, all) => {
  const { path } = request
  const onError = (error) => {
    if ((error._tag === BROKEN._tag && request.breaks) || (error === DECLINED && request.mediated)) return
    if (error?.name === "AbortError" && request.entrance === "fetch" && seen.wasCancelled) return
    user.failed(path, error)
    // A timeout that has waited in the user's queue may be older than the input.
    if (error._tag === "TimeoutError" && !seen.failedEarlier) ledger.checkTimeout(path, error)
    if (error.reason === "Deadline" && world.now < seen.dueAt)
      world.violate("deadline", `${path} failed before its deadline`)
    if (error.unprocessed) ledger.claimUnprocessed(path, error.message)
  }
  const onExit = (exit) => {
    seen.whole = Exit.isSuccess(exit) && exit.value
    if (seen.whole && request.entrance) world.count(`whole through ${request.entrance}`)
    if (Exit.isSuccess(exit)) return world.count(seen.whole ? "ended whole" : "ended left by its reader")
    for (const error of Cause.failures(exit.cause)) {
      onError(error)
      world.count(`ended ${error._tag} ${error.reason ?? ""}`.trim())
      if (error.unprocessed) world.count("unprocessed")
    }
  }
  const onPush = ({ url, exchange }) => {
    world.count("pushes taken")
    const pushed = sighting(world, user, ledger, { path: new URL(url).pathname }, all)
    seen.pushes.push(pushed.path)
    if (request.exchangeReader === "replyTo") return pushed
    const reader = exchangeReaders[world.random.pick(["body", "events", "next"])]
    const read = (held) => reader(world, pushed, held)
    const task = holding(world, user, pushed, () => Effect.succeed(exchange), read)
    user.start(pushed.path, world.delay(), task, { onExit: pushed.onExit })
  }
  const pushes = SHOW_PUSHES.includes(request.exchangeReader) ? [] : undefined
  const seen = { path, pieces: [], whole: false, pushes, onError, onExit, onPush }
  all.push(seen)
  return seen
}

/** Makes a request at a random time, and gives the check to run when the world is at rest. */
export const makeRequest = (world, user, ledger, client, target, where) => {
  const request = plan(world, target)
  if (world.log) world.note(`planned ${JSON.stringify({ ...request, content: request.content.length })}`)
  ledger.enter(request)
  const all = []
  const seen = sighting(world, user, ledger, request, all)
  const patience = world.fault(0.1) ? world.moment() : Infinity
  const at = (target.after ?? 0) + (world.random.chance(0.5) ? world.delay() : world.moment())
  world.count("requests")
  user.start(seen.path, at, perform(world, user, client, where, request, seen), { patience, onExit: seen.onExit })
  return () => {
    // The pieces are joined only now, so that one which the client has reused since shows.
    for (const it of all) {
      if (it.head !== undefined) ledger.checkResponse(it.path, { ...it, body: Buffer.concat(it.pieces) }, it.whole)
    }
    if (Option.getOrElse(seen.mustBeEmpty?.unsafeSize() ?? Option.none(), () => 0) > 0) {
      world.violate("ending", `${seen.path} got a reply after its last`)
    }
  }
}
