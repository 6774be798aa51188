import * as Effect from "effect/Effect"
import * as Read from "../../base/options.js"
import { checkAddress } from "../../http/origin.js"

export interface HostAndPort {
  readonly host: string
  readonly port: number
}

const EXPECTED = 'a list of "host:port" strings, such as ["10.0.0.1:8080", "[fd00::1]:8080"]'

/** Throws `Invalid`. */
export const readEndpointList = (value: unknown, name: string): ReadonlyArray<HostAndPort> =>
  (Array.isArray(value) ? value : Read.invalid(name, EXPECTED)).map((text) => {
    const [, host, port] = (typeof text === "string" && /^(\[[^\]]+\]|[^:]+):(\d+)$/.exec(text)) || []
    try {
      return checkAddress(host, Number(port))
    } catch {
      return Read.invalid(name, EXPECTED)
    }
  })

type Endpoints = ReadonlyArray<HostAndPort> | Effect.Effect<unknown, unknown>

const readEndpoints: Read.Reader<Endpoints | undefined> = (value, name) => {
  if (value === undefined || Effect.isEffect(value)) return value as Endpoints | undefined
  const list = readEndpointList(value, name)
  return list.length > 0 ? list : Read.invalid(name, "a list that is not empty")
}

const readParts = Read.struct({ endpoints: readEndpoints, refresh: Read.millis(30_000) })

export type BalanceSettings = ReturnType<typeof readParts>

export const readBalance: Read.Reader<BalanceSettings | undefined> = (value, name) =>
  value === undefined || value === false ? undefined : readParts(value === true ? undefined : value, name)
