/** A user's middleware, in both places. It picks what to do for each request, and never repeats one unsafely itself. */
import { Effect, Stream } from "effect"
import { Middleware } from "effect-gun"
import { sourceOf } from "../../packages/core/src/internal/client/response/response.js"
import { piecesOf } from "./content.js"
import { isIdempotent } from "./ledger.js"

/** The middleware's own failure, which comes back as it is. */
export const DECLINED = { _tag: "Declined" }

const pathOf = ({ url }): string => new URL(url).pathname

const isSafe = ({ method, body }): boolean => isIdempotent(method) && body?.repeatable !== false

const answerItself = ({ world, ledger }, request) => {
  const { status, fields, body } = ledger.invent(pathOf(request))
  const slowly = (piece) => Effect.as(world.pause(world.delay()), piece)
  const stream = Stream.mapEffect(Stream.fromIterable(piecesOf(world.random, body)), slowly)
  const content = world.random.pick([body.toString(), body, stream])
  return Middleware.respond({ status, headers: [fields], body: content })
}

const around = ({ status, headers }, body) => Middleware.respond({ status, headers, body })

/** These cancel nothing, so they suit a run in which nothing may fail. */
const GENTLE = {
  "passes on": (_, request, next) => next(request),
  "sets a header": (_, request, next) => next(request.with({ headers: { "x-tenant": "a" } })),
  waits: ({ world }, request, next) =>
    Effect.zipLeft(Effect.zipRight(world.pause(world.delay()), next(request)), world.pause(world.delay())),
  "reads the request's body": (_, request, next) =>
    request.body?.repeatable ? Effect.zipRight(request.body.bytes, next(request)) : next(request),
  answers: (run, request) => Effect.sync(() => answerItself(run, request)),
  "wraps the Stream": (_, request, next) => Effect.map(next(request), (response) => around(response, response.stream)),
  buffers: (_, request, next) =>
    Effect.flatMap(next(request), (response) => Effect.map(response.bytes, (bytes) => around(response, bytes)))
}

const ROUGH = {
  "retries an error": (_, request, next) =>
    Effect.retry(next(request), { times: 2, while: (error) => error.unprocessed || isSafe(request) }),
  "retries a response": ({ world }, request, next) =>
    Effect.flatMap(next(request), (response) => {
      if (!isIdempotent(request.method)) return Effect.succeed(response)
      // The first may hold the only connection, and then only a timeout would end the second.
      const keepsFirst = world.timesOut && world.random.chance(0.5)
      return Effect.zipRight(keepsFirst ? Effect.void : response.cancel, next(request))
    }),
  races: (_, request, next) => (isSafe(request) ? Effect.raceFirst(next(request), next(request)) : next(request)),
  "drops and answers": (run, request, next) => Effect.map(next(request), () => answerItself(run, request)),
  "drops and fails": (_, request, next) => Effect.zipRight(next(request), Effect.fail(DECLINED)),
  "falls back": (run, request, next) =>
    Effect.catchAll(next(request), () => Effect.sync(() => answerItself(run, request))),
  "gives up": ({ world }, request, next) =>
    Effect.raceFirst(next(request), Effect.zipRight(world.pause(world.moment()), Effect.fail(DECLINED))),
  // If the second request fails unprocessed, the first has still run.
  "sends another request": ({ ledger }, request, next) =>
    Effect.flatMap(next(request), (response) => {
      const url = new URL(ledger.followUp(pathOf(request)), request.url).href
      const headers = { "content-length": undefined, expect: undefined }
      return Effect.zipRight(response.cancel, next(request.with({ method: "GET", url, headers, body: undefined })))
    })
}

/** Gives the options, and the check that nothing still flows once the user has finished with every response. */
export const someMiddleware = (world, ledger) => {
  const { random } = world
  const responses = []
  const make = (place: string) => (request, next) => {
    if (world.isHealed) return next(request)
    const habits = world.fault(0.4) ? ROUGH : GENTLE
    const habit = random.pick(Object.keys(habits))
    world.count(`${place} ${habit}`)
    // The product has a shorter way for a middleware that gives back the very Effect of `next`.
    if (habit === "passes on") return next(request)
    const watched = (changed) => Effect.tap(next(changed), (response) => void responses.push(response))
    return habits[habit]({ world, ledger }, request, watched)
  }
  const [outer, inner] = random.pick([
    [1, 0],
    [0, 1],
    [1, 1],
    [2, 1],
    [1, 2]
  ])
  return {
    options: {
      middleware: Array(outer).fill(make("middleware")),
      attemptMiddleware: Array(inner).fill(make("attemptMiddleware"))
    },
    checkReleased: () => {
      for (const response of responses) {
        if (sourceOf(response).body.isOver) continue
        world.violate("leak", `the response ${response.headers.get("x-answer")} was never released`)
      }
    }
  }
}
