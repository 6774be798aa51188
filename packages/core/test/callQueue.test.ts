import { expect, it } from "@effect/vitest"
import { seeded } from "../../../test/support/seeded.js"
import { CallQueue } from "../src/internal/transport/call/callQueue.js"

const callAt = (place) => ({ place, isQueued: true, onQueued: () => {} })

it("a queue keeps its calls in order of place, whichever come and go", () => {
  const random = seeded(1)
  let depth = 0
  const queue = new CallQueue({ count: (_, change) => (depth += change) })
  const sorted = []
  for (let step = 0; step < 3000; step++) {
    if (sorted.length === 0 || random.chance(0.55)) {
      const call = callAt(random.chance(0.5) ? step : random.int(0, step))
      queue.add(call)
      sorted.splice(sorted.findLastIndex(({ place }) => place <= call.place) + 1, 0, call)
    } else queue.remove(sorted.splice(random.int(0, sorted.length - 1), 1)[0])
    expect([queue.first === sorted[0], queue.last === sorted.at(-1), depth]).toEqual([true, true, sorted.length])
  }
  expect(queue.takeAll().map((call) => sorted.indexOf(call))).toEqual([...sorted.keys()])
})

it("merging another queue looks at each call a few times, however long the queues are", () => {
  let looks = 0
  const counted = (place) => Object.defineProperty(callAt(place), "place", { get: () => ++looks && place })
  const queue = new CallQueue({ count: () => {} })
  for (const first of [0, 1]) for (let place = first; place < 10_000; place += 2) queue.add(counted(place))
  expect(looks).toBeLessThan(20 * 10_000)
})
