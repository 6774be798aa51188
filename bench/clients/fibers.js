import { Effect } from "effect"
import { times } from "../content.js"

/** Runs `count` operations over `lanes` fibers. An operation is a generator of Effects. */
export const inFibers =
  ({ lanes = 1 }, operation) =>
  (count, lap) => {
    let left = count
    const loop = () =>
      Effect.gen(function* () {
        while (left-- > 0) {
          yield* operation()
          lap()
        }
      })
    return Effect.runPromise(Effect.forEach(times(lanes), loop, { concurrency: "unbounded", discard: true }))
  }
