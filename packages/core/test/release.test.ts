/** A response that nobody reads gives up its connection. */
import { setImmediate as turn } from "node:timers/promises"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { Pool } from "effect-gun"
import { advance, begin, settle } from "../../../test/support/mock.js"
import { served } from "./served.js"

setFlagsFromString("--expose-gc")
const gc = runInNewContext("gc")

const collect = Effect.andThen(
  Effect.promise(async () => {
    for (let round = 0; round < 4; round++) await turn(gc())
  }),
  settle
)

const routes = {
  "/endless": { stream: Stream.concat(Stream.make("a"), Stream.never) },
  "/slow": {
    stream: Stream.concat(Stream.make("a"), Stream.fromEffect(Effect.as(Effect.sleep(6000), "b"))),
    trailers: { sum: "2" }
  },
  "/whole": "whole",
  "/silent": () => Effect.never
}

it.scoped("one that is dropped is released when it is collected", () =>
  Effect.gen(function* () {
    const { pool, server } = yield* served(routes)
    yield* Effect.asVoid(pool.get("/endless"))
    expect(yield* server.openSockets).toBe(1)
    yield* collect
    expect(yield* server.openSockets).toBe(0)
  })
)

it.scoped("one of which only a reader is kept is not", () =>
  Effect.gen(function* () {
    const { pool } = yield* served(routes)
    const text = yield* Effect.map(pool.get("/slow"), (response) => response.text)
    const stream = yield* Effect.map(pool.get("/slow"), (response) => response.stream)
    yield* collect
    const reading = yield* begin(Effect.all([text, Stream.mkString(Stream.decodeText(stream))], { concurrency: 2 }))
    yield* collect
    yield* advance(6000)
    expect(yield* reading).toEqual(["ab", "ab"])
  })
)

it.scoped("Pool.scoped releases it with the Scope, and leaves a whole body readable", () =>
  Effect.gen(function* () {
    const { pool, server } = yield* served(routes)
    const endless = yield* Effect.scoped(Pool.scoped(pool.get("/endless")))
    yield* settle
    expect(yield* server.openSockets).toBe(0)
    expect(yield* Effect.flip(endless.text)).toMatchObject({ reason: "Cancelled" })
    const whole = yield* Effect.scoped(Effect.tap(Pool.scoped(pool.get("/whole")), () => settle))
    expect(yield* whole.text).toBe("whole")
  })
)

it.scoped("the server learns at once that a caller has left, with no move of the clock", () =>
  Effect.gen(function* () {
    const { pool, server } = yield* served(routes)
    const waiting = yield* Effect.fork(Effect.scoped(Pool.scoped(pool.get("/silent"))))
    const reading = yield* Effect.fork(Effect.flatMap(pool.get("/endless"), (response) => response.text))
    yield* advance(0)
    expect(yield* server.openSockets).toBe(2)
    yield* Fiber.interruptAll([waiting, reading])
    yield* settle
    expect(yield* server.openSockets).toBe(0)
  })
)

it.scoped("a wait for trailers does not time out a body that is being streamed", () =>
  Effect.gen(function* () {
    const { pool } = yield* served(routes, { timeout: 5000 })
    const response = yield* pool.get("/slow")
    const trailers = yield* begin(response.trailers)
    const text = yield* begin(Stream.mkString(Stream.decodeText(response.stream)))
    yield* advance(6000)
    expect([yield* text, (yield* trailers).get("sum")]).toEqual(["ab", "2"])
  })
)
