import { expect, it } from "@effect/vitest"
import { Connection } from "@effect-gun/core"
import { openTunnel } from "@effect-gun/core/upgrade"
import { Effect } from "effect"
import { tcpServer } from "../../../test/support/servers.js"
import { NodeGun } from "../src/index.js"

it.scopedLive("a writer hears that an upgraded socket has died, though its reader is paused", () =>
  Effect.gen(function* () {
    const { url } = yield* tcpServer((socket) =>
      socket.once("data", () => {
        socket.write("HTTP/1.1 101 \r\nupgrade: raw\r\nconnection: upgrade\r\n\r\n")
        socket.write(new Uint8Array(1_000_000))
        socket.on("data", () => socket.bytesRead > 1_000_000 && socket.resetAndDestroy())
      })
    )
    const { stream } = yield* openTunnel(yield* Connection.open(url), { path: "/", upgrade: "raw" })
    const error = yield* Effect.async((resume) => {
      const write = () => void stream.write(new Uint8Array(100_000))
      const onBroken = (cause: unknown) => resume(Effect.succeed(cause))
      stream.attach({ onData: () => stream.pause(), onDrain: write, onEnd: () => {}, onClose: () => {}, onBroken })
      write()
    })
    expect(error).toBeInstanceOf(Error)
  }).pipe(Effect.provide(NodeGun.layer))
)
