/** Faults that the simulator has found, each in its shortest form. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { advance, answer, begin, connected } from "../support/mock.js"

it.scoped("a timeout in `next` does not call a queued request unprocessed, as it is still sent", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    yield* connection.start({ method: "GET", path: "/slow" })
    const order = yield* connection.start({ method: "POST", path: "/order", body: "one" })
    const timedOut = yield* begin(Effect.flip(order.next))
    yield* advance("5 seconds")
    expect(yield* timedOut).toMatchObject({ _tag: "TimeoutError", reason: "Queue", unprocessed: false })
    yield* answer(peer, "slow")
    expect(yield* answer(peer, "done")).toMatchObject({ method: "POST", path: "/order" })
  })
)
