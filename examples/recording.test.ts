/** Replays the file that `record` wrote. Run it with `npx vitest run examples/recording`. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { replay } from "./recording.js"

it.effect("the SDK gives the answer that was recorded", () =>
  Effect.gen(function* () {
    const answer = yield* replay(new URL("./recording.har", import.meta.url), "https://api.example.com/v1")
    expect(answer).toBe("One token at a time")
  })
)
