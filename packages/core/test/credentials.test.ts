/** Credentials in odd places stay out of errors and spans. */
import { inspect } from "node:util"
import { expect, it } from "@effect/vitest"
import { Cause, Effect, Layer, Tracer } from "effect"
import { answer, begin, connected, opening } from "../../../test/support/mock.js"

const printed = (error) =>
  [inspect(error), JSON.stringify(error), Cause.pretty(Cause.fail(error), { renderErrorCause: true })].join()

it.scoped.each(["/page#token=hunter2", "https://user:hunter2@example.test/"])("a span for %s", (path) =>
  Effect.gen(function* () {
    const base = yield* Effect.tracer
    const spans = []
    const tracer = Tracer.make({
      context: (run) => run(),
      span: (...args) => spans[spans.push(base.span(...args)) - 1]
    })
    const { connection } = yield* connected({ telemetry: { requestSpans: true } })
    yield* begin(Effect.provide(Effect.withSpan(Effect.either(connection.get(path)), "work"), Layer.setTracer(tracer)))
    expect(spans[0].name).toBe("work")
    expect(inspect(spans.map((span) => span.attributes))).not.toContain("hunter2")
  })
)

it.scoped.each(["key=hunter2", '{"a":"hunter2","b":x, "padding": "to make the body a long one"}'])(
  "the failure to read %s as JSON",
  (body) =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const response = yield* begin(connection.get("/"))
      yield* answer(peer, body)
      const error = yield* Effect.flip((yield* response).json)
      expect(error.cause).toBeInstanceOf(SyntaxError)
      expect(printed(error)).not.toMatch(/ter2|r2"/)
    })
)

it.scoped.each(["http://hunter2:123/x@proxy.test", "socks5://hunter2:#x@proxy.test", "http://hunter2:?@proxy.test"])(
  "the proxy %s, whose password is not encoded, is refused and not dialled",
  (proxy) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(Effect.asVoid(opening({ proxy })))
      expect([error.reason, error.message]).toEqual(["InvalidOptions", expect.stringContaining("percent-encoded")])
      expect(printed(error)).not.toContain("hunter2")
    })
)
