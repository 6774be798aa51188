/** Decides what becomes of a promised stream (RFC 9113 §8.4). */
import type { WireRequest } from "@effect-gun/core/protocol"
import * as Failures from "./failures.js"
import { Code, protocolError } from "./frames.js"
import type { HeaderList } from "./hpack/decoder.js"
import { readPromise } from "./messages.js"
import type { SessionOwner } from "./sessionIo.js"
import { Stream, type StreamOwner } from "./stream.js"

/** What a push needs of its session. */
export interface PushOwner extends StreamOwner {
  readonly host: SessionOwner
  readonly streams: Map<number, Stream>
  readonly lastReset: number
  readonly sentGoAway: boolean
  lastPromised: number
  lastAccepted: number
  openPushes: number
}

/** Checks that the server may promise stream `id` on stream `parentId`, and reserves it. Throws a `Violation`. */
export const reserve = (session: PushOwner, parentId: number, id: number): void => {
  if (!session.config.push) throw protocolError("the server pushed, though http2.push is off")
  if (id <= session.lastPromised) throw protocolError(`the server promised stream ${id}, which is not idle`)
  const parent = session.streams.get(parentId)
  // A promise may have crossed our reset of its parent (RFC 9113 §6.6).
  const isOpen = parent === undefined ? parentId <= session.lastReset : parent.phase !== "ended"
  if (parentId % 2 === 0 || !isOpen) throw protocolError(`a PUSH_PROMISE frame cannot be on stream ${parentId}`)
  session.lastPromised = id
}

const refuse = (session: PushOwner, id: number, code: number, why: string): void => {
  session.host.trace?.(`refused stream ${id}: the push ${why}`)
  session.reset(id, code)
}

const offer = (session: PushOwner, parent: Stream, id: number, request: WireRequest): void => {
  const stream = new Stream(session, id, request, true)
  session.streams.set(id, stream)
  session.openPushes++
  const sink = parent.sink?.onPush(request, stream)
  if (sink === undefined) {
    session.host.trace?.(`refused stream ${id}: the push has no listener`)
    stream.reset(Code.REFUSED_STREAM, undefined)
    return
  }
  parent.pushes++
  session.lastAccepted = id
  stream.adopt(sink)
}

export const onPromise = (session: PushOwner, parentId: number, id: number, list: HeaderList): void => {
  const { maxHeadSize, maxPushes } = session.config
  const parent = session.streams.get(parentId)
  if (parent === undefined || session.sentGoAway) refuse(session, id, Code.REFUSED_STREAM, "came too late")
  else if (parent.phase === "tunnel") {
    refuse(session, id, Code.PROTOCOL_ERROR, "came inside a tunnel")
    parent.reject("PUSH_PROMISE came inside a tunnel")
  } else if (parent.pushes >= maxPushes) {
    // A push that has ended is held until it is read, so a limit on open ones alone would not bound memory.
    refuse(session, id, Code.REFUSED_STREAM, "passed http2.maxPushes")
    const why = `the pushes for one request passed http2.maxPushes (${maxPushes})`
    parent.reset(Code.CANCEL, Failures.overLimit(session.origin, why))
  } else if (session.openPushes >= maxPushes) refuse(session, id, Code.REFUSED_STREAM, "passed http2.maxPushes")
  else if (list.size > maxHeadSize) refuse(session, id, Code.REFUSED_STREAM, "passed http2.maxHeadSize")
  else {
    const request = readPromise(list.fields, parent.request)
    if (typeof request === "string") refuse(session, id, Code.PROTOCOL_ERROR, request)
    else offer(session, parent, id, request)
  }
}
