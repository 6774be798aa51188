/** A request as a sequence of events. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Queue, Stream } from "effect"
import { MockSocket } from "effect-gun/testing"
import {
  advance,
  answer,
  begin,
  bodyOf,
  connected,
  opening,
  readHead,
  settle,
  text
} from "../../../test/support/mock.js"

const CHUNKED = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n"

describe("exchanges", () => {
  const started = (options?) =>
    Effect.gen(function* () {
      const opened = yield* connected()
      const exchange = yield* opened.connection.start({ method: "GET", path: "/", ...options })
      yield* readHead(opened.peer)
      return { ...opened, exchange }
    })
  const brief = (event) =>
    [event._tag, event.status ?? (event.data && text(event.data)), event.fin]
      .filter((part) => part !== undefined)
      .join(" ")

  it.scoped("next gives one event at a time, and its timeout leaves the exchange running", () =>
    Effect.gen(function* () {
      const { exchange, peer } = yield* started()
      const early = yield* begin(Effect.flip(exchange.next))
      yield* advance(5000)
      expect((yield* early)._tag).toBe("TimeoutError")
      yield* peer.send(`HTTP/1.1 103 Early Hints\r\n\r\n${CHUNKED}2\r\nab\r\n0\r\na: b\r\n\r\n`)
      const events = yield* Effect.replicateEffect(exchange.next, 4)
      expect(events.map(brief)).toEqual(["Informational 103", "Response 200 false", "Data ab false", "Trailers"])
      expect((yield* Effect.flip(exchange.next)).reason).toBe("Consumed")
    })
  )

  it.scoped("events that precede a failure are delivered", () =>
    Effect.gen(function* () {
      const { exchange, peer } = yield* started()
      yield* peer.send(`${CHUNKED}2\r\nab\r\nzz`)
      const seen = []
      const error = yield* Effect.flip(
        Stream.runForEach(exchange.events, (event) => Effect.sync(() => seen.push(brief(event))))
      )
      expect([...seen, error.reason]).toEqual(["Response 200 false", "Data ab false", "Protocol"])
    })
  )

  it.scoped.each(["exchange", "connection"])(
    "flushing the %s drops what has arrived, and the rest is not taken for the body",
    (what) =>
      Effect.gen(function* () {
        const opened = yield* started()
        yield* opened.peer.send(`${CHUNKED}3\r\nold\r\n`)
        yield* opened[what].flush
        yield* opened.peer.send("3\r\nnew\r\n0\r\n\r\n")
        expect(brief(yield* opened.exchange.next)).toBe("Data new true")
        expect((yield* Effect.flip(opened.exchange.body)).reason).toBe("Consumed")
      })
  )

  it.scoped("flushing the connection reaches an exchange that has finished", () =>
    Effect.gen(function* () {
      const { connection, exchange, peer } = yield* started()
      yield* MockSocket.respond(peer, "old")
      yield* connection.flush
      expect((yield* Effect.flip(exchange.next)).reason).toBe("Consumed")
    })
  )

  it.scoped("one replyTo queue takes the events and failures of many exchanges", () =>
    Effect.gen(function* () {
      const replyTo = yield* Queue.bounded(1)
      const { connection, peer } = yield* connected()
      const exchanges = yield* Effect.forEach(["/a", "/b", "/c"], (path) =>
        connection.start({ method: "GET", path, replyTo })
      )
      yield* answer(peer, "a")
      yield* answer(peer, { status: 204 })
      yield* readHead(peer)
      yield* peer.drop
      const replies = yield* Effect.replicateEffect(Queue.take(replyTo), 4)
      expect(
        exchanges.map((exchange) =>
          replies.filter((reply) => reply.exchange === exchange).map((reply) => brief(reply.event))
        )
      ).toEqual([["Response 200 false", "Data a true"], ["Response 204 true"], ["Error"]])
      expect((yield* Effect.flip(exchanges[0].next)).message).toContain("replyTo")
    })
  )

  it.scoped.each([
    ["interrupting the wait for the head", "", (connection) => connection.get("/")],
    ["interrupting a reader", CHUNKED, (connection) => bodyOf(connection.get("/"))],
    [
      "leaving a Stream early",
      `${CHUNKED}1\r\na\r\n`,
      (connection) => Effect.flatMap(connection.get("/"), (response) => Stream.runHead(response.stream))
    ]
  ])("%s cancels", ([, sent, use]) =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const fiber = yield* Effect.fork(use(connection))
      yield* readHead(peer)
      yield* peer.send(sent)
      yield* settle
      expect((yield* connection.info).active).toBe(sent.length > CHUNKED.length ? 0 : 1)
      yield* Fiber.interrupt(fiber)
      expect((yield* connection.info).active).toBe(0)
    })
  )
})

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

it.scoped("an exchange that is held as a resource frees the connection when its user is interrupted", () =>
  Effect.gen(function* () {
    const { connection, network } = yield* opening()
    const held = Effect.acquireUseRelease(
      connection.start({ method: "PUT", path: "/unfinished" }),
      () => Effect.never,
      (exchange) => exchange.cancel
    )
    const fiber = yield* Effect.fork(held)
    yield* readHead(yield* network.accept)
    const next = yield* begin(bodyOf(connection.get("/next")))
    yield* Fiber.interrupt(fiber)
    yield* answer(yield* network.accept, "ok")
    expect(yield* next).toBe("ok")
  })
)
