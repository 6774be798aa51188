/** The negotiation of permessage-deflate (RFC 7692 §7.1), which is the only extension that is ever offered. */
import { listOf, trimBlanks } from "@effect-gun/core/protocol"
import type { WindowSettings } from "../frames/deflate.js"
import { PROTOCOL_ERROR, Violation } from "../frames/wire.js"
import type { CompressSettings } from "../session/settings.js"

export interface DeflateParameters {
  readonly client: WindowSettings
  readonly server: WindowSettings
}

const NAME = "permessage-deflate"
const FLAG = /^(?:client|server)_no_context_takeover$/
const WINDOW = /^((?:client|server)_max_window_bits)[ \t]*=[ \t]*("?)([89]|1[0-5])\2$/

const refuse = (why: string): Violation => new Violation(PROTOCOL_ERROR, why)

/** The value of `sec-websocket-extensions`. It always lets the server choose a smaller window for the client. */
export const offerOf = (wanted: CompressSettings): string => {
  const { clientMaxWindowBits: clientBits, serverMaxWindowBits: serverBits } = wanted
  const offer = [NAME, clientBits === undefined ? "client_max_window_bits" : `client_max_window_bits=${clientBits}`]
  if (serverBits !== undefined) offer.push(`server_max_window_bits=${serverBits}`)
  if (wanted.clientNoContextTakeover) offer.push("client_no_context_takeover")
  if (wanted.serverNoContextTakeover) offer.push("server_no_context_takeover")
  return offer.join("; ")
}

const readParameters = (parameters: ReadonlyArray<string>): Map<string, number | undefined> => {
  const values = new Map<string, number | undefined>()
  for (const parameter of parameters) {
    const window = WINDOW.exec(parameter)
    if (window === null && !FLAG.test(parameter)) throw refuse(`${NAME} has an unknown or invalid parameter`)
    const name = window?.[1] ?? parameter
    if (values.has(name)) throw refuse(`${NAME} has ${name} twice`)
    values.set(name, window === null ? undefined : Number(window[3]))
  }
  return values
}

/** What the server's answer agrees to, or undefined if it declines. Throws `Violation`. */
export const negotiate = (
  wanted: CompressSettings | undefined,
  answer: string | undefined
): DeflateParameters | undefined => {
  const extensions = listOf(answer ?? "")
  if (extensions.length === 0) return undefined
  const [name, ...parameters] = extensions[0].split(";").map((part) => trimBlanks(part))
  if (wanted === undefined || name !== NAME || extensions.length > 1) {
    throw refuse("the server chose an extension that was not offered")
  }
  const given = readParameters(parameters)
  const serverBits = given.get("server_max_window_bits") ?? 15
  if (serverBits > (wanted.serverMaxWindowBits ?? 15)) {
    throw refuse("the server chose a larger window than compress.serverMaxWindowBits")
  }
  return {
    client: {
      windowBits: Math.min(given.get("client_max_window_bits") ?? 15, wanted.clientMaxWindowBits ?? 15),
      takeover: !wanted.clientNoContextTakeover && !given.has("client_no_context_takeover")
    },
    // Keeping the window is right whatever the server does, so only its own word lets it go.
    server: { windowBits: serverBits, takeover: !given.has("server_no_context_takeover") }
  }
}
