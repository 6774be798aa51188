/** `lines` and `ndjson` on a body in UTF-16. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { begin, connected, readHead, settle } from "../../../test/support/mock.js"
import { collect } from "./eventStreams.js"

// The second character holds the byte of a line feed.
const TEXT = '"é\u010a😀"\r\n2'
const little = (text) => Buffer.from(text, "utf16le")

it.scoped.each([
  ["lines", "text/plain; charset=utf-16le", little(TEXT), ['"é\u010a😀"', "2"]],
  ["lines", "text/plain", little(`\ufeff${TEXT}`).swap16(), ['"é\u010a😀"', "2"]],
  ["lines", "text/plain; charset=utf-16", Buffer.from(`\ufeff${TEXT}`), ['"é\u010a😀"', "2"]],
  ["ndjson", "application/x-ndjson; charset=utf-16", little(`\ufeff${TEXT}`), ["é\u010a😀", 2]]
])("%s reads %s byte by byte (case %#)", ([reader, type, body, expected]) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const read = yield* begin(Effect.flatMap(connection.get("/"), (response) => collect(response[reader])))
    yield* readHead(peer)
    yield* peer.send(`HTTP/1.1 200 OK\r\ncontent-type: ${type}\r\ncontent-length: ${body.length}\r\n\r\n`)
    for (const byte of body) yield* Effect.andThen(peer.send(Uint8Array.of(byte)), settle)
    expect(yield* read).toEqual(expected)
  })
)
