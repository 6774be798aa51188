/** An upload that outlives its response has no waiter, so it must bound itself. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { MockSocket } from "effect-gun/testing"
import { advance, begin, bodyOf, connected, readHead, settle } from "../../../test/support/mock.js"
import { endsUndelivered } from "../../../test/support/undelivered.js"

const BODY = new Uint8Array(1 << 20)

const answeredEarly = (send) =>
  Effect.gen(function* () {
    const opened = yield* connected()
    const response = yield* begin(send(opened.connection))
    yield* readHead(opened.peer)
    yield* MockSocket.respond(opened.peer, "accepted")
    return { ...opened, response: yield* response }
  })

const whole = (connection) => connection.post("/", { body: BODY })

const byPiece = (connection) =>
  Effect.gen(function* () {
    const exchange = yield* connection.start({ method: "POST", path: "/" })
    yield* exchange.write(BODY.subarray(0, 100_000))
    const response = yield* exchange.response
    yield* exchange.end()
    return response
  })

it.scoped.each([
  ["a whole body", whole],
  ["a body that has been ended", byPiece]
])("%s that the server stops reading gives up its socket, and keeps its response", ([, send]) =>
  Effect.gen(function* () {
    const { connection, network, response } = yield* answeredEarly(send)
    yield* advance(4999)
    expect((yield* connection.info).active).toBe(1)
    yield* advance(1)
    expect([(yield* connection.info).active, (yield* network.attempts).length]).toEqual([0, 2])
    expect(yield* response.text).toBe("accepted")
  }).pipe(endsUndelivered)
)

it.scoped("a body that keeps moving is sent to its end", () =>
  Effect.gen(function* () {
    const { connection, network, peer } = yield* answeredEarly(whole)
    for (let left = BODY.length; left > 0; left -= (yield* peer.readSome).length) yield* advance("4 seconds")
    yield* settle
    yield* advance("1 minute")
    const next = yield* begin(bodyOf(connection.get("/")))
    yield* Effect.zipRight(readHead(peer), MockSocket.respond(peer, "next"))
    expect([yield* next, (yield* network.attempts).length]).toEqual(["next", 1])
  })
)
