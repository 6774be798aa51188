/** The events of the standard class. They are of the runtime's own classes where it has them, which Node 20 does not. */
import type { RequestError } from "@effect-gun/core"
import type { CloseStatus, Message } from "../../Frame.js"

const makeEvent = (className: "CloseEvent" | "ErrorEvent", type: string, fields: object): Event => {
  const Class = globalThis[className] as (new (type: string, fields: object) => Event) | undefined
  return Class === undefined ? Object.assign(new Event(type), fields) : new Class(type, fields)
}

export const closeEvent = ({ code, reason }: CloseStatus, wasClean: boolean): Event =>
  makeEvent("CloseEvent", "close", { code, reason, wasClean })

export const errorEvent = (error: RequestError): Event =>
  makeEvent("ErrorEvent", "error", { error, message: error.message, filename: "", lineno: 0, colno: 0 })

const dataOf = (message: Message, binaryType: BinaryType): unknown => {
  if (typeof message === "string") return message
  if (binaryType === "blob") return new Blob([message as Uint8Array<ArrayBuffer>])
  // A received message is the whole of its ArrayBuffer, but empty ones may share theirs.
  return message.length === 0 ? new ArrayBuffer(0) : message.buffer
}

export const messageEvent = (message: Message, binaryType: BinaryType, origin: string): Event =>
  new MessageEvent("message", { data: dataOf(message, binaryType), origin })
