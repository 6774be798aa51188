/** The fields of Effect 4 that we read and that it does not document. Each test fails if one changes. */
import { Context, Effect, References } from "effect4"
import { MixedScheduler, Scheduler } from "effect4/Scheduler"
import { expect, it } from "vitest"
import { despiteFakeTimers, underPresentSpan } from "../src/internal/base/effect4/index.js"
import { Services } from "../src/internal/base/runtime/services.js"

it("the usual scheduler is told from a user's own, and only it is replaced", () => {
  const scheduler = Effect.withFiber((fiber) => Effect.succeed(fiber.getRef(Scheduler)))
  const inside = (given) => Effect.runSync(Effect.provideService(despiteFakeTimers(scheduler), Scheduler, given))
  const [usual, own] = [new MixedScheduler(), new MixedScheduler("async", () => () => {})]
  expect(inside(usual)).not.toBe(usual)
  expect(inside(own)).toBe(own)
})

it("plain code that a fiber calls finds that fiber's span", () => {
  const made = Effect.runSync(
    Effect.sync(() => underPresentSpan(Effect.currentParentSpan)).pipe(Effect.withSpan("caller"))
  )
  expect(Effect.runSync(made)).toMatchObject({ name: "caller" })
})

it("a maker lends its services, but not its span or its log annotations", () => {
  const Name = Context.Service("Name")
  const made = Effect.context().pipe(
    Effect.provideService(Name, "maker"),
    Effect.annotateLogs("who", "maker"),
    Effect.withSpan("maker"),
    Effect.runSync
  )
  const seen = Effect.withFiber((fiber) =>
    Effect.map(Effect.option(Effect.currentParentSpan), (span) => [
      Context.get(fiber.context, Name),
      fiber.getRef(References.CurrentLogAnnotations),
      span._tag
    ])
  )
  expect(Effect.runSync(new Services(made).provide(seen))).toEqual(["maker", {}, "None"])
})
