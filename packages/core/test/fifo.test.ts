import { expect, it } from "@effect/vitest"
import { seeded } from "../../../test/support/seeded.js"
import { Fifo } from "../src/internal/base/runtime/fifo.js"

it.each([0.3, 0.5, 0.7])("a Fifo does what an Array does, when %d of the steps add", (adding) => {
  const random = seeded(adding * 10)
  const [fifo, array] = [new Fifo(), []]
  const [got, wanted] = [[], []]
  for (let step = 0; step < 5000; step++) {
    const atFront = random.chance(0.3)
    if (random.chance(0.005)) {
      got.push(fifo.clear())
      wanted.push(array.splice(0))
    } else if (random.chance(adding)) {
      for (const queue of [fifo, array]) queue[atFront ? "unshift" : "push"]([step])
    } else {
      got.push(atFront ? fifo.pop() : fifo.shift())
      wanted.push(atFront ? array.pop() : array.shift())
    }
    got.push(fifo.size, fifo.peek())
    wanted.push(array.length, array[0])
  }
  expect(got).toEqual(wanted)
})
