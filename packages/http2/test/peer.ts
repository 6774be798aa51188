/** An HTTP/2 server on a MockSocket peer, a frame at a time. */
import { Effect } from "effect"
import type { MockSocket } from "effect-gun/testing"
import { type Frame, FrameParser, join, PREFACE, settings } from "./wire.js"

/** Reads the client's preface, and answers with these settings. */
export const greet = (peer: MockSocket.Peer, ...entries: ReadonlyArray<readonly [number, number]>) =>
  Effect.gen(function* () {
    const parser = new FrameParser()
    const next = Effect.gen(function* () {
      const header = join(yield* peer.read(9))
      return parser.parse(header, join(yield* peer.read(header.readUIntBE(0, 3))))
    })
    /** Skips to the next frame of a type, such as "HEADERS". */
    const until = (type: string): Effect.Effect<Frame, MockSocket.ScriptError> =>
      Effect.repeat(next, { until: (frame) => frame.type === type })
    yield* peer.expect(PREFACE)
    yield* until("WINDOW_UPDATE")
    yield* peer.send(settings(...entries))
    return { ...peer, next, until, send: (...frames: ReadonlyArray<Uint8Array>) => peer.send(join(...frames)) }
  })
