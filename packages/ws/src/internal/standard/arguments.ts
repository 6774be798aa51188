/** What the standard class accepts, and what it throws for the rest. No message quotes a URL, which may hold a key. */
import type { HeadersInput } from "@effect-gun/core"
import { Bytes, isToken } from "@effect-gun/core/protocol"
import type { CloseStatus, Message } from "../../Frame.js"
import { MAX_CONTROL_SIZE, NO_STATUS, NORMAL_CLOSURE } from "../frames/wire.js"

/** What a socket is opened with. */
export interface Target {
  readonly url: URL
  readonly protocols: ReadonlyArray<string>
  readonly headers: HeadersInput | undefined
}

const syntaxError = (message: string): DOMException => new DOMException(message, "SyntaxError")

const readUrl = (given: string): URL => {
  if (!URL.canParse(given)) throw syntaxError("the WebSocket URL is not a valid absolute URL")
  const url = new URL(given)
  url.protocol = url.protocol.replace(/^http(s?):$/, "ws$1:")
  if (!/^wss?:$/.test(url.protocol)) throw syntaxError("the WebSocket URL must be ws:, wss:, http: or https:")
  if (url.href.includes("#")) throw syntaxError("a WebSocket URL cannot have a fragment")
  return url
}

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null

const isList = (value: unknown): value is Iterable<unknown> => isObject(value) && Symbol.iterator in value

const readProtocols = (given: unknown = []): Array<string> => {
  const protocols = Array.from(isList(given) ? given : [given], String)
  if (!protocols.every(isToken)) throw syntaxError("a WebSocket subprotocol must be an HTTP token")
  const distinct = new Set(protocols.map((name) => name.toLowerCase()))
  if (distinct.size < protocols.length) throw syntaxError("a WebSocket subprotocol is named twice")
  return protocols
}

/** Beyond the standard, the second argument may be `{ protocols, headers }`, as it may in Node and in Effect 4. */
export const readTarget = (url: unknown, second: unknown): Target => {
  const isInit = second === null || (isObject(second) && !isList(second))
  const init: { protocols?: unknown; headers?: HeadersInput } = isInit ? { ...second } : { protocols: second }
  return { url: readUrl(`${url}`), protocols: readProtocols(init.protocols), headers: init.headers ?? undefined }
}

/** Bytes are lent. Classes are told by their tags, so that those of another realm are known too. */
export const readData = (data: unknown): Message | Blob => {
  if (typeof data === "string") return data
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
  const tag = Object.prototype.toString.call(data)
  if (tag.endsWith("ArrayBuffer]")) return new Uint8Array(data as ArrayBuffer)
  return tag === "[object Blob]" || tag === "[object File]" ? (data as Blob) : `${data}`
}

/** Without a code or a reason, the close frame is empty. */
export const readClose = (givenCode: unknown, givenReason: unknown = ""): CloseStatus => {
  const reason = `${givenReason}`
  const code = givenCode === undefined ? undefined : Math.round(Number(givenCode))
  if (code !== undefined && code !== NORMAL_CLOSURE && !(code >= 3000 && code <= 4999)) {
    throw new DOMException("a close code must be 1000, or from 3000 to 4999", "InvalidAccessError")
  }
  if (Bytes.utf8Length(reason) > MAX_CONTROL_SIZE - 2) throw syntaxError("a close reason must be at most 123 bytes")
  return { code: code ?? (reason === "" ? NO_STATUS : NORMAL_CLOSURE), reason }
}
