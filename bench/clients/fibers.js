import { Effect } from "effect"

/** Runs `count` operations over one fiber for each lane. An operation is a generator of Effects. */
export const inFibers = (lanes, operation) => (count, lap) => {
  let left = count
  const loop = (lane) =>
    Effect.gen(function* () {
      while (left-- > 0) {
        yield* operation(lane)
        lap()
      }
    })
  return Effect.runPromise(Effect.forEach(lanes, loop, { concurrency: "unbounded", discard: true }))
}
