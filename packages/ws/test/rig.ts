/** A WebSocketSession on a byte stream that the test drives by hand. */
import { BaseStream, FieldList } from "@effect-gun/core/protocol"
import { Fibers, Timers } from "@effect-gun/core/upgrade"
import { Chunk, Effect, Either, Exit, Stream } from "effect"
import * as Compat from "#effect"
import { bind, leave } from "../src/internal/session/binding.js"
import { type Codecs, WebSocketSession } from "../src/internal/session/session.js"
import { readSettings } from "../src/internal/session/settings.js"
import type { UpgradeOptions } from "../src/WebSocket.js"
import { bytes, parse, type Sent } from "./wire.js"

export class ScriptedStream extends BaseStream {
  /** How many more bytes the server takes before writes block. */
  room = Number.POSITIVE_INFINITY
  isReading = true
  ended = false
  destroyed = false
  written: Array<Uint8Array> = []

  write(data: Uint8Array): boolean {
    if (this.ended || this.destroyed) throw new Error("a write after the end of the stream")
    this.written.push(data)
    this.room -= data.length
    return this.room > 0
  }

  end(): void {
    this.ended = true
  }

  holdProcess(): void {}

  /** Lends the bytes in reads of `size`, and overwrites each read afterwards, as a socket does. */
  feed(data: Uint8Array, size = 65536): void {
    for (let at = 0; at < data.length; at += size) {
      const read = bytes(data.subarray(at, at + size))
      this.receive(read)
      read.fill(0xee)
    }
  }

  drain(room = Number.POSITIVE_INFINITY): void {
    this.room = room
    this.receiveDrain()
  }

  /** The frames written since the last call. */
  frames(): Array<Sent> {
    return parse(Buffer.concat(this.written.splice(0)))
  }

  protected setReading(reading: boolean): void {
    this.isReading = reading
  }

  protected release(): void {
    this.destroyed = true
  }
}

export const rig = (options: UpgradeOptions & { readonly controlFrames?: true } = {}, codecs?: Codecs) =>
  Effect.gen(function* () {
    const timers = new Timers(yield* Effect.clock, new Fibers(yield* Compat.runtime()))
    yield* Effect.addFinalizer(() => Effect.sync(() => timers.close()))
    const stream = new ScriptedStream()
    const session = new WebSocketSession({ stream, timers, origin: "example.test:80" }, readSettings(options), codecs)
    stream.attach(session)
    const socket = bind(session, { status: 101, headers: new FieldList([]), protocol: undefined, compressed: false })
    return { stream, session, socket, leave: leave(session, Exit.void) }
  })

/** Everything that a Stream gives, and the error that ends it, if one does. */
export const readAll = <A, E>(
  messages: Stream.Stream<A, E>
): Effect.Effect<{ items: Array<A>; error: E | undefined }> =>
  Effect.map(Stream.runCollect(Stream.either(messages)), (results) => ({
    items: Chunk.toArray(Chunk.filterMap(results, Either.getRight)),
    error: Chunk.toArray(Chunk.filterMap(results, Either.getLeft))[0]
  }))

export { settle } from "../../../test/support/mock.js"
