/** What real servers punish, though RFC 9113 allows it. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { advance, begin, bodyOf, connected, settle } from "../../../test/support/mock.js"
import { h2cServer } from "../../../test/support/servers.js"
import { Flag, MAX_INT31, Type } from "../src/internal/frames.js"
import { Setting } from "../src/internal/settings.js"
import { greet } from "./peer.js"
import { connect, withGet } from "./rig.js"
import { data, frame, head, join, ok, ping, windowUpdate } from "./wire.js"

const WINDOW = Setting.INITIAL_WINDOW_SIZE
const credit = (id, size) => [windowUpdate(0, size), windowUpdate(id, size)]

const dialled = (...settings) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected({}, { alpn: "h2" }, "https://example.test")
    return { connection, server: yield* greet(peer, ...settings) }
  })

const skipData = (server, size) =>
  Effect.gen(function* () {
    for (let left = size; left > 0; ) left -= (yield* server.until("DATA")).payload.length
  })

describe("small frames", () => {
  it.each([
    [1, 16_384],
    [16, 16_384],
    [1, 37],
    [16, 37],
    [16, 1000]
  ])("are rare when %i uploads get their credit back %i bytes at a time", (count, step) => {
    const rig = connect()
    for (let n = 0; n < count; n++) rig.open({ method: "POST", body: Buffer.alloc(1_600_000 / count) })
    const frames = rig.frames()
    for (const { type, id, payload } of frames) {
      for (let left = type === "DATA" ? payload.length : 0; left > 0; left -= step) {
        rig.send(...credit(id, Math.min(step, left)))
        frames.push(...rig.frames())
      }
    }
    const sent = frames.filter(({ type }) => type === "DATA")
    expect(sent.filter(({ flags }) => flags & Flag.END_STREAM)).toHaveLength(count)
    const small = sent.filter(({ flags, payload }) => !(flags & Flag.END_STREAM) && payload.length < 1024)
    expect(small.length).toBeLessThanOrEqual(6)
    expect(small.filter(({ payload }) => payload.length < 128)).toEqual([])
  })

  it("do not wait when the server's windows are small from the start", () => {
    const rig = connect({}, [WINDOW, 10])
    rig.open({ method: "POST", body: Buffer.alloc(5000) })
    for (let n = 0; n < 20; n++) {
      expect([rig.lines().at(-1), rig.awaitsWindow]).toEqual(["DATA 1 10", false])
      rig.send(windowUpdate(1, 10))
    }
  })

  it.scoped.each([
    ["the connection's", 0, MAX_INT31],
    ["a stream's", 1, 65_535]
  ])("use %s window after 100 ms, and at once when it has twice failed to grow", ([, id, initial]) =>
    Effect.gen(function* () {
      const { connection, server } = yield* dialled([WINDOW, initial])
      yield* begin(connection.post("/", { body: new Uint8Array(200_000) }))
      yield* skipData(server, 65_535)
      if (id === 1) yield* server.send(windowUpdate(0, 1_000_000))
      for (let n = 0; n < 6; n++) {
        yield* server.send(windowUpdate(id, 20))
        if (n < 2) {
          yield* advance(99)
          expect(yield* server.unread).toBe(0)
          yield* advance(1)
        }
        expect((yield* server.next).line).toBe("DATA 1 20")
      }
    })
  )

  it("a held upload keeps no other waiting", () => {
    const rig = connect()
    rig.open({ method: "POST", body: Buffer.alloc(100_000) })
    rig.clear().send(windowUpdate(0, 5000), windowUpdate(1, 3))
    rig.open({ method: "POST", body: join("hello") })
    expect(rig.lines()).toEqual(["HEADERS 3", "DATA 3 5 END"])
  })

  it("the writes of one turn leave as one frame, also when the session closes in that turn", () => {
    const rig = connect()
    rig.gathers = true
    const { wire } = rig.upload()
    for (let n = 0; n < 3; n++) wire.write(join("row\n"))
    rig.session.gathered()
    expect(rig.lines()).toEqual(["HEADERS 1", "DATA 1 12"])
    wire.write(join("last\n"))
    rig.session.lost(new Error("closed"))
    expect(rig.lines()).toEqual(["DATA 1 5"])
  })

  it.scopedLive("short rows from an async source reach a real socket in long frames", () =>
    Effect.gen(function* () {
      const { url } = yield* h2cServer((request, response) => {
        const sizes = []
        request.on("data", ({ length }) => sizes.push(length)).on("end", () => response.end(JSON.stringify(sizes)))
      })
      async function* rows() {
        for (let n = 0; n < 2000; n++) yield join("0123456789")
      }
      const pool = yield* Pool.make({ protocols: ["http2"] })
      const sizes = yield* (yield* pool.post(url, { body: Stream.fromAsyncIterable(rows(), String) })).json
      expect(sizes.reduce((sum, size) => sum + size)).toBe(20_000)
      expect(20_000 / sizes.length).toBeGreaterThan(200)
    }).pipe(Effect.provide(NodeGun.layer))
  )

  it.each([
    [3000, 1024],
    [1000, 500]
  ])("the credit of a window of %i bytes goes back %i at a time", (windowSize, batch) => {
    const { rig, get } = withGet({ windowSize })
    rig.send(head(1), data(1, "x".repeat(windowSize)))
    for (let n = 0; n < 2 * batch; n++) get.wire.consumed(1)
    expect(rig.lines()).toEqual([`WINDOW_UPDATE 1 ${batch}`, `WINDOW_UPDATE 1 ${batch}`])
  })
})

describe("probes", () => {
  const giveUp = (connection, server) =>
    Effect.gen(function* () {
      const failed = yield* begin(Effect.flip(connection.get("/")))
      yield* advance("5 seconds")
      yield* failed
      const frames = []
      while ((yield* server.unread) > 0) frames.push(yield* server.next)
      return frames.filter(({ type, flags }) => /PING|SETTINGS/.test(type) && !flags).map(({ type }) => type)
    })

  it.scoped("are one PING for each time that the server sends content, and SETTINGS beyond that", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* dialled()
      yield* begin(connection.get("/watch", { timeout: false }))
      for (const content of [head(1), data(1, "event")]) {
        yield* server.send(content)
        expect(yield* giveUp(connection, server)).toEqual(["PING"])
        yield* server.send(ping("\0".repeat(8), Flag.ACK))
        for (let n = 0; n < 4; n++) {
          expect(yield* giveUp(connection, server)).toEqual(["SETTINGS"])
          yield* server.send(frame(Type.SETTINGS, Flag.ACK, 0))
        }
      }
    })
  )

  it.scoped("find a dead connection without a PING", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* dialled()
      const watch = yield* begin(Effect.flip(connection.get("/watch", { timeout: false })))
      yield* giveUp(connection, server)
      yield* server.send(ping("\0".repeat(8), Flag.ACK))
      expect(yield* giveUp(connection, server)).toEqual(["SETTINGS"])
      for (const time of ["1 second", "10 seconds"]) yield* advance(time)
      expect(yield* watch).toMatchObject({ _tag: "DownError", reason: "Keepalive" })
    })
  )
})

describe.each([60_000, 200_000])("uploads of %i bytes that share a connection", (size) => {
  const post = (connection) => begin(bodyOf(connection.post("/", { body: new Uint8Array(size) })))

  it.scoped("do not time out while it moves, however long each waits for its turn", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* dialled([WINDOW, MAX_INT31])
      const bodies = yield* Effect.replicateEffect(post(connection), 5)
      for (let ended = 0; ended < 5; ) {
        yield* advance("4 seconds")
        yield* server.send(windowUpdate(0, 16_384))
        yield* settle
        while ((yield* server.unread) > 0) {
          const { type, id, flags } = yield* server.next
          expect(type).not.toBe("RST_STREAM")
          if (type !== "DATA" || !(flags & Flag.END_STREAM)) continue
          ended++
          yield* server.send(ok(id))
        }
      }
      expect(yield* Effect.all(bodies)).toEqual(Array(5).fill("ok"))
    })
  )

  it.scoped("time out when their own window stays shut, whatever the others do", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* dialled([WINDOW, 4000])
      const stuck = yield* begin(Effect.flip(connection.post("/", { body: new Uint8Array(size) })))
      yield* post(connection)
      for (let n = 0; n < 5; n++) {
        yield* server.send(...credit(3, 4000))
        yield* advance("1 second")
      }
      expect([(yield* stuck)._tag, (yield* connection.info).active]).toEqual(["TimeoutError", 1])
    })
  )
})
