/** What subscribers to a connection's events are given. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Stream } from "effect"
import { Connection } from "effect-gun"
import { begin, mockNetwork } from "../../../test/support/mock.js"

const tags = (events) => events.map((event) => event._tag)

describe("events", () => {
  const open = (networkOptions?, options?) =>
    Effect.flatMap(mockNetwork(networkOptions), (network) =>
      Effect.map(network.provide(Connection.open("http://example.test", options)), (connection) => ({
        network,
        connection
      }))
    )
  const take = (connection, count) =>
    Effect.map(Stream.runCollect(Stream.take(connection.events, count)), (all) => tags([...all]))

  it.scoped("subscribers that start after the connection is up miss nothing", () =>
    Effect.gen(function* () {
      const { connection } = yield* open()
      yield* connection.awaitUp
      const both = yield* begin(Effect.all([take(connection, 9), take(connection, 9)], { concurrency: 2 }))
      yield* connection.close
      expect(yield* both).toEqual([
        ["Up", "Down"],
        ["Up", "Down"]
      ])
    })
  )

  it.scoped("a subscriber takes up where the last one stopped", () =>
    Effect.gen(function* () {
      const { connection } = yield* open()
      yield* connection.awaitUp
      yield* connection.close
      expect(yield* take(connection, 1)).toEqual(["Up"])
      expect(yield* take(connection, 9)).toEqual(["Down"])
    })
  )

  it.scoped("with no subscriber only the latest are kept, and flush drops those", () =>
    Effect.gen(function* () {
      for (const flush of [false, true]) {
        const { connection } = yield* open({ onConnect: () => "refuse" }, { retry: Schedule.recurs(200) })
        yield* Effect.flip(connection.awaitUp)
        if (flush) yield* connection.flush
        expect(yield* take(connection, 1000)).toHaveLength(flush ? 0 : 32)
      }
    })
  )
})
