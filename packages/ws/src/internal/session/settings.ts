import { isToken, Read } from "@effect-gun/core/protocol"

import type { Message } from "../../Frame.js"
import { isMessage, owned } from "../frames/frameWriter.js"
import { GOING_AWAY, NO_STATUS, NORMAL_CLOSURE } from "../frames/wire.js"

/** The default of `closingTimeout`, for a server that has little or nothing left to read. */
export const CLOSING_MILLIS = 5000

/** The default of `keepalive`, where there is one. */
export const KEEPALIVE_MILLIS = 30_000

const MIB = 1024 * 1024
/** A text message must fit in a string, and V8's longest is just under 512 MiB. */
const LARGEST_MESSAGE = 500 * MIB

const windowBits: Read.Reader<number | undefined> = (value, name) =>
  value === undefined ? undefined : Read.integer(15, 8, 15)(value, name)

const optionalMillis: Read.Reader<number | undefined> = (value, name) =>
  value === undefined ? undefined : Read.millis(0)(value, name)

const optionalMessage: Read.Reader<Message | undefined> = (value, name) => {
  const message = Read.matching<Message>(isMessage, "a string or a Uint8Array")(value, name)
  return message === undefined ? undefined : owned(message)
}

/** Only these three codes report no fault (RFC 6455 §7.4.1). */
const isErrorCode = (code: number): boolean => code !== NORMAL_CLOSURE && code !== GOING_AWAY && code !== NO_STATUS

const compressFields = Read.struct({
  clientNoContextTakeover: Read.boolean(false),
  serverNoContextTakeover: Read.boolean(false),
  clientMaxWindowBits: windowBits,
  serverMaxWindowBits: windowBits,
  level: Read.integer(6, 1, 9),
  threshold: Read.integer(128, 0)
})

export type CompressSettings = ReturnType<typeof compressFields>

const compress: Read.Reader<CompressSettings | undefined> = (value, name) => {
  if (value === undefined || value === false) return undefined
  if (value !== true && typeof value !== "object") return Read.invalid(name, "true, false or an object")
  return compressFields(value === true ? {} : value, name)
}

const isProtocolList = (value: unknown): boolean =>
  Array.isArray(value) &&
  Array.from(value).every((name) => typeof name === "string" && isToken(name)) &&
  new Set(value).size === value.length

const fields = {
  protocols: Read.withDefault(Read.matching<ReadonlyArray<string>>(isProtocolList, "a list of distinct tokens"), []),
  compress,
  closingTimeout: optionalMillis,
  keepalive: optionalMillis,
  keepaliveTimeout: optionalMillis,
  keepaliveMessage: optionalMessage,
  maxMessageSize: Read.integer(100 * MIB, 1, LARGEST_MESSAGE),
  maxFragments: Read.integer(1024 * 1024)
}

const shared = Read.struct(fields)
const ownFields = {
  ...fields,
  controlFrames: Read.boolean(false),
  closeCodeIsError: Read.withDefault(Read.callback<(code: number) => boolean>(), isErrorCode)
}
const single = Read.struct(ownFields)

export type Settings = ReturnType<typeof single> & {
  /** The interval between pings if `keepalive` is not given. */
  readonly defaultKeepalive?: number | undefined
}

/** Whether an option of `connect` is the WebSocket's, and not its connection's. */
export const isOwnOption = (name: string): boolean => Object.hasOwn(ownFields, name)

/** The settings of one WebSocket: its own options over those of its connection. Throws `Invalid`. */
export const readSettings = (own: object, inherited?: unknown): Settings => {
  shared(inherited, "ws")
  const given = Object.entries(own).filter(([, value]) => value !== undefined)
  return single({ ...(inherited as object | undefined), ...Object.fromEntries(given) }, "")
}
