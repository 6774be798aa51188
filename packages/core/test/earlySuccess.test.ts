/** An upload that a server has accepted early is delivered, or its Scope does not close with success. */
import { expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Stream } from "effect"
import { Pool } from "effect-gun"
import { advance } from "../../../test/support/mock.js"
import { h2cServer, httpServer } from "../../../test/support/servers.js"
import { withLog } from "../../ws/test/warnings.js"
import { livePool } from "./pools.js"
import { served } from "./served.js"

const slowly = Stream.mapEffect(Stream.range(1, 10), () => Effect.as(Effect.sleep(5), new Uint8Array(1000)))

const post = (url, body, options?) =>
  Effect.exit(Effect.scoped(Effect.flatMap(livePool(options), (pool) => pool.post(url, { body }))))

const PROTOCOLS = [
  ["http1", httpServer],
  ["http2", h2cServer]
]

for (const [protocol, serve] of PROTOCOLS) {
  const options = { protocols: [protocol] }
  const accepting = (headers) =>
    Effect.gen(function* () {
      let report = (_size) => {}
      const received = new Promise((resolve) => (report = resolve))
      const { url } = yield* serve((request, response) => {
        let size = 0
        request.on("data", (piece) => (size += piece.length)).on("end", () => report(size))
        if (!("content-length" in headers)) request.on("end", () => (request.stream ?? response).end())
        if (protocol === "http1") response.writeHead(202, headers).flushHeaders()
        else request.stream.respond({ ":status": 202 }, { endStream: "content-length" in headers })
      })
      return { url, received: Effect.promise(() => received) }
    })

  it.scopedLive.each([{ "content-length": 0 }, {}])(`a Stream is sent to its end on ${protocol}, after %j`, (headers) =>
    Effect.gen(function* () {
      const { url, received } = yield* accepting(headers)
      expect(Exit.isSuccess(yield* post(url, slowly, options))).toBe(true)
      expect(yield* received).toBe(10_000)
    })
  )

  it.scopedLive.each([50_000, 1_000_000])(`%i bytes that a slow server has yet to read arrive on ${protocol}`, (size) =>
    Effect.gen(function* () {
      let report = (_size) => {}
      const received = new Promise((resolve) => (report = resolve))
      const { url } = yield* serve((request, response) => {
        let read = 0
        const readSlowly = (piece) => {
          read += piece.length
          response.write(piece)
          setTimeout(() => request.resume(), 2)
          request.pause()
        }
        request.on("error", () => {}).on("close", () => report(read))
        response.writeHead(200).write("accepted")
        setTimeout(() => request.on("data", readSlowly).on("end", () => response.end()), 20)
      })
      expect(Exit.isSuccess(yield* post(url, new Uint8Array(size), options))).toBe(true)
      expect(yield* Effect.promise(() => received)).toBe(size)
    })
  )

  const leftBy = (url, body, end, more?) =>
    Effect.flatMap(livePool({ ...options, ...more }), (pool) => Effect.andThen(pool.post(url, { body }), end)).pipe(
      Effect.scoped,
      Effect.exit
    )

  it.scopedLive.each(["fails", "is interrupted"])(`a Scope that %s sends the rest on ${protocol}`, (how) =>
    Effect.gen(function* () {
      const { url, received } = yield* accepting({ "content-length": 0 })
      const exit = yield* leftBy(url, slowly, how === "fails" ? Effect.fail("own") : Effect.interrupt)
      expect(how === "fails" ? Cause.squash(exit.cause) === "own" : Cause.isInterruptedOnly(exit.cause)).toBe(true)
      expect(yield* received).toBe(10_000)
    })
  )

  it.scopedLive(`such a Scope waits only for shutdownTimeout on ${protocol}, and logs the loss`, () =>
    withLog(function* (lines) {
      const { url } = yield* accepting({ "content-length": 0 })
      const exit = yield* leftBy(url, Stream.forever(slowly), Effect.fail("own"), { shutdownTimeout: 50 })
      expect(Cause.squash(exit.cause)).toBe("own")
      expect(lines).toEqual([expect.stringContaining("the rest was not delivered: shutdownTimeout passed")])
    })
  )

  it.scopedLive(`a Stream that fails after the answer is a loss on ${protocol}`, () =>
    Effect.gen(function* () {
      const { url } = yield* accepting({ "content-length": 0 })
      const answered = yield* Effect.makeLatch()
      const body = Stream.concat(slowly, Stream.fromEffect(Effect.andThen(answered.await, Effect.fail("broken"))))
      const send = Effect.flatMap(livePool(options), (pool) =>
        Effect.flatMap(pool.post(url, { body }), (response) => Effect.andThen(response.text, answered.open))
      )
      const exit = yield* Effect.exit(Effect.scoped(send))
      expect(Cause.squash(exit.cause)).toMatchObject({ _tag: "DownError", method: "POST", unprocessed: false })
    })
  )
}

it.scopedLive.each([
  [413, {}],
  [202, { connection: "close" }]
])("a %i with %j stops the upload, which is no loss", ([status, headers]) =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((_, response) => response.writeHead(status, headers).end())
    expect((yield* post(url, Stream.concat(slowly, Stream.never))).value.status).toBe(status)
  })
)

it.scoped("an endless 2xx that is let go gets only a second, after a 50 KB body that had all left", () =>
  Effect.gen(function* () {
    const { pool } = yield* served({ "/": () => ({ stream: Stream.concat(Stream.make("a"), Stream.never) }) })
    yield* Effect.scoped(Pool.scoped(pool.post("/", { body: new Uint8Array(50_000) })))
    const activeAfter = (millis) => Effect.map(Effect.andThen(advance(millis), pool.stats), ({ active }) => active)
    expect([yield* activeAfter(900), yield* activeAfter(200)]).toEqual([1, 0])
  })
)

it.scopedLive("a server that reads no more is a loss", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((_, response) => response.writeHead(202, { "content-length": 0 }).flushHeaders())
    const exit = yield* post(url, Stream.forever(Stream.make(new Uint8Array(1 << 20))), { timeout: 500 })
    expect(Cause.squash(exit.cause)).toMatchObject({ _tag: "DownError", reason: "Closed" })
  })
)
