/** An event-stream response that needs no connection. */
import { Effect, Stream } from "effect"

export const EVENT_STREAM = { "content-type": "text/event-stream; charset=utf-8" }

export const fake = (wire, cuts = []) => {
  const bytes = Buffer.from(wire)
  const edges = [0, ...cuts, bytes.length]
  const pieces = edges.slice(1).map((end, at) => bytes.subarray(edges[at], end))
  return { status: 200, headers: EVENT_STREAM, stream: Stream.rechunk(Stream.fromIterable(pieces), 1) }
}

export const collect = (stream) => Effect.map(Stream.runCollect(stream), (all) => [...all])
