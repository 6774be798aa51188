import { expect } from "@effect/vitest"
import { Cause, Effect } from "effect"

/** Runs a test in a Scope of its own, which must then die of an upload that was not delivered. */
export const endsUndelivered = (test) =>
  Effect.gen(function* () {
    let tested: unknown
    const exit = yield* Effect.exit(Effect.scoped(Effect.map(Effect.exit(test), (each) => (tested = each))))
    yield* tested
    expect(Cause.squash(exit.cause)).toMatchObject({ _tag: "DownError", reason: "Closed", unprocessed: false })
  })
