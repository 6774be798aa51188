/** Several requests in flight on one socket. */
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { connected, settle, text } from "../../../test/support/mock.js"

const OK = "HTTP/1.1 200 OK\r\n"

describe("pipelining", () => {
  const pipeline = (pipelining, methods) =>
    Effect.gen(function* () {
      const opened = yield* connected({ http1: { pipelining } })
      const exchanges = yield* Effect.forEach(methods, (method, at) =>
        opened.connection.start({ method, path: `/${at}`, body: "" })
      )
      return { ...opened, exchanges, active: (yield* opened.connection.info).active }
    })

  it.scoped("it is off by default, bounded, and stops behind a request that is not idempotent", () =>
    Effect.gen(function* () {
      expect((yield* pipeline(undefined, ["GET", "GET"])).active).toBe(1)
      expect((yield* pipeline(2, ["GET", "GET", "GET"])).active).toBe(2)
      expect((yield* pipeline(9, ["GET", "POST", "GET"])).active).toBe(2)
    })
  )

  it.scoped("responses pair with requests in order, past a cancelled one", () =>
    Effect.gen(function* () {
      const { exchanges, peer } = yield* pipeline(3, ["GET", "GET", "GET"])
      yield* exchanges[1].cancel
      yield* peer.send(
        ["a", "b".repeat(200_000), "c"].map((body) => `${OK}content-length: ${body.length}\r\n\r\n${body}`).join(""),
        { split: 9000 }
      )
      expect([text(yield* exchanges[0].body), text(yield* exchanges[2].body)]).toEqual(["a", "c"])
    })
  )

  it.scoped.each([
    ["an announced close", `${OK}connection: close\r\ncontent-length: 0\r\n\r\n`, true],
    ["a silent close", `${OK}content-length: 0\r\n\r\n`, false],
    ["doubtful framing", `${OK}content-length: 0\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n`, false]
  ])("a request written behind %s is unprocessed only if the server said so", ([, wire, unprocessed]) =>
    Effect.gen(function* () {
      const { exchanges, peer, events } = yield* pipeline(2, ["GET", "GET"])
      yield* peer.send(wire)
      yield* peer.end
      expect(yield* Effect.flip(exchanges[1].next)).toMatchObject({ _tag: "DownError", unprocessed })
      yield* settle
      expect(events[1][unprocessed ? "unprocessed" : "killed"]).toEqual([exchanges[1]])
    })
  )
})
