/** Answers the requests that an Http2Peer takes. */
import { Code } from "../../packages/http2/src/wire.js"
import { piecesOf } from "./content.js"

const respond = (world, stream, answer): void => {
  const { random } = world
  stream.wait(world.fault(0.05) ? world.stall() : world.delay() + answer.delay)
  if (random.chance(0.05)) stream.headers([":status", "103"])
  const fields = [":status", String(answer.status), ...answer.fields]
  if (random.chance(0.5)) fields.push("content-length", String(answer.payload.length))
  const bodiless = answer.payload.length === 0 && random.chance(0.7)
  stream.headers(fields, bodiless, answer.head)
  if (bodiless) return
  for (const piece of piecesOf(random, answer.payload)) {
    if (world.fault(0.02)) stream.wait(world.stall())
    if (world.fault(0.01)) stream.reset(random.pick([Code.NO_ERROR, Code.REFUSED_STREAM, Code.INTERNAL_ERROR]))
    stream.send(piece, answer.piece)
  }
  if (random.chance(0.3)) {
    answer.trailer = answer.name
    stream.headers(["x-trailer", answer.trailer], true)
  } else stream.end()
}

const push = (world, ledger, stream, parent, headers): void => {
  const { ":scheme": scheme, ":authority": host } = headers
  const { path, answer } = ledger.promise(parent, host)
  world.count("pushes promised")
  respond(world, stream.promise([":method", "GET", ":scheme", scheme, ":authority", host, ":path", path]), answer)
}

export const answerOverHttp2 = (world, ledger, place) => (stream, headers, hasBody: boolean) => {
  const early = hasBody && world.random.chance(0.2)
  const answer = ledger.act({ method: headers[":method"], path: headers[":path"], headers }, place, early)
  for (let left = world.random.pick([0, 0, 0, 0, 0, 0, 1, 2]); left > 0 && ledger.promise; left--) {
    push(world, ledger, stream, answer, headers)
  }
  stream.onBytes = answer.receive
  stream.onEnd = () => {
    answer.finish()
    if (!early) respond(world, stream, answer)
  }
  if (early) {
    world.count("peer answers early")
    respond(world, stream, answer)
    // This asks the client to stop its upload, and keep the response (RFC 9113 §8.1).
    if (world.random.chance(0.5)) stream.reset(Code.NO_ERROR)
  } else if (headers.expect !== undefined && world.random.chance(0.7)) {
    world.count("peer 100 Continue")
    stream.headers([":status", "100"])
  }
}
