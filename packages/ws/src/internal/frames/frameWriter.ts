/** Turns what a user sends into frames. Every message goes out as one frame. */
import { Bytes, isBytes } from "@effect-gun/core/protocol"
import type { Frame, Message } from "../../Frame.js"
import type { Deflater } from "./deflate.js"
import { maskedFrame, maskedTextFrame } from "./masking.js"
import * as Wire from "./wire.js"

export const isMessage = (value: unknown): value is Message => typeof value === "string" || isBytes(value)

export const isClose = (frame: Frame): frame is Extract<Frame, { _tag: "Close" }> =>
  !isMessage(frame) && frame._tag === "Close"

const bytesOf = (message: Message): Uint8Array => (typeof message === "string" ? Bytes.encodeUtf8(message) : message)

const faultOfFrame = (frame: Frame): string | undefined => {
  if (isMessage(frame)) return undefined
  if (frame?._tag === "Ping" || frame?._tag === "Pong") {
    const { data = "" } = frame
    return isMessage(data) && bytesOf(data).length <= Wire.MAX_CONTROL_SIZE
      ? undefined
      : "the data of a ping or pong must be a string or a Uint8Array of at most 125 bytes"
  }
  if (frame?._tag !== "Close") return "a message must be a string, a Uint8Array, or a Ping, Pong or Close frame"
  const { code = Wire.NORMAL_CLOSURE, reason = "" } = frame
  if (!Wire.isCloseCode(code)) return "a close code must be 1000 to 1003, 1007 to 1014, or 3000 to 4999"
  return typeof reason === "string" && bytesOf(reason).length <= Wire.MAX_CONTROL_SIZE - 2
    ? undefined
    : "a close reason must be a string of at most 123 bytes"
}

export const isBatch = (frames: Frame | ReadonlyArray<Frame>): frames is ReadonlyArray<Frame> => Array.isArray(frames)

/** Why these frames cannot be sent, if they cannot. */
export const faultOf = (frames: Frame | ReadonlyArray<Frame>): string | undefined => {
  if (!isBatch(frames)) return faultOfFrame(frames)
  for (let at = 0; at < frames.length; at++) {
    const fault = faultOfFrame(frames[at])
    if (fault !== undefined) return fault
    if (at < frames.length - 1 && isClose(frames[at])) return "nothing can be sent after a Close frame"
  }
  return undefined
}

/** A close frame. The code 1005 stands for one with no payload. */
export const encodeClose = (code: number, reason: string): Uint8Array =>
  maskedFrame(
    Wire.FIN | Wire.CLOSE,
    code === Wire.NO_STATUS ? Bytes.EMPTY : Bytes.concat([Uint8Array.of(code >> 8, code & 0xff), bytesOf(reason)])
  )

const encodeMessage = (message: Message, deflater: Deflater | undefined): Uint8Array => {
  const first = Wire.FIN | (typeof message === "string" ? Wire.TEXT : Wire.BINARY)
  if (deflater === undefined) {
    return typeof message === "string" ? maskedTextFrame(first, message) : maskedFrame(first, message)
  }
  const payload = bytesOf(message)
  if (!deflater.isWorthIt(payload.length)) return maskedFrame(first, payload)
  return maskedFrame(first | Wire.COMPRESSED, deflater.deflate(payload))
}

/** Encodes a frame in which `faultOf` found nothing. */
export const encode = (frame: Frame, deflater?: Deflater): Uint8Array => {
  if (isMessage(frame)) return encodeMessage(frame, deflater)
  if (frame._tag === "Close") return encodeClose(frame.code ?? Wire.NORMAL_CLOSURE, frame.reason ?? "")
  return maskedFrame(Wire.FIN | (frame._tag === "Ping" ? Wire.PING : Wire.PONG), bytesOf(frame.data ?? Bytes.EMPTY))
}

/** The message, in bytes that its sender cannot change. */
export const owned = (message: Message): Message => (typeof message === "string" ? message : Bytes.copy(message))
