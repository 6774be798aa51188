import type { Message } from "../../Frame.js"
import { decodeStrictly } from "../frames/utf8.js"

export const NOT_JSON = Symbol("not JSON")

/** JSON's own errors quote the text, which may hold a credential. */
export const parse = (message: Message): unknown => {
  try {
    return JSON.parse(typeof message === "string" ? message : (decodeStrictly(message, 0, message.length) ?? ""))
  } catch {
    return NOT_JSON
  }
}
