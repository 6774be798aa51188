/** Reads the options that connections and pools share. */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { CookieJar } from "../../../CookieJar.js"
import type { HeadersInput } from "../../../Headers.js"
import type { Lookup } from "../../../Socket.js"
import { describe, Invalid } from "../../base/errors.js"
import * as Read from "../../base/options.js"
import { checkPairs, type Pairs, pairsOf } from "../../http/headerPairs.js"
import { isIp } from "../../http/ip.js"
import type { Capabilities } from "../../protocol/contract.js"
import { type ProtocolName, protocolTags, type SessionFactory } from "../../protocol/contract.js"
import type { Limits } from "../call/env.js"
import { readAllowAddress } from "./allowAddress.js"
import { readTlsOrEffect } from "./tlsSettings.js"

const NEVER = Number.POSITIVE_INFINITY

export const readProtocols = Read.matching<ReadonlyArray<ProtocolName>>(
  (value) =>
    Array.isArray(value) &&
    value.length > 0 &&
    new Set(value).size === value.length &&
    value.every((name) => name === "http1" || name === "http2"),
  'a list of "http1" and "http2", each at most once'
)

// Without probes, a feed whose network has gone would wait for ever.
const readKeepAlive = Read.millis(60_000)

/** An Effect is kept for each request to run. Anything else is checked now. */
const readHeaders: Read.Reader<Pairs | Effect.Effect<HeadersInput, unknown, unknown> | undefined> = (value, name) => {
  if (value === undefined || Effect.isEffect(value)) return value as undefined
  try {
    return checkPairs(pairsOf(value as HeadersInput))
  } catch (error) {
    throw new Invalid(`the option ${name} cannot be used: ${describe(error)}`)
  }
}

export const sharedReaders = {
  headers: readHeaders,
  shutdownTimeout: Read.millis(15_000),
  protocols: readProtocols,
  connectTimeout: Read.millis(NEVER),
  trace: Read.boolean(false),
  cookies: Read.matching<CookieJar>(
    (value) => typeof (value as Partial<CookieJar> | null)?.getCookieStringSync === "function",
    "a CookieJar"
  ),
  proxy: (value: unknown, name: string): unknown =>
    value || value === undefined || value === false ? value : Read.invalid(name, 'a proxy, "env" or false'),
  telemetry: Read.struct({
    connectSpans: Read.boolean(true),
    requestSpans: Read.boolean(false),
    propagate: Read.boolean(false),
    timings: Read.boolean(false),
    requestMetrics: Read.boolean(false),
    metrics: Read.boolean(true)
  }),
  tcp: Read.struct({
    localAddress: Read.matching<string>(isIp, "an IP address"),
    lookup: Read.callback<Lookup>(),
    keepalive: (value: unknown, name: string): number | false => {
      const delay = readKeepAlive(value, name)
      return delay === NEVER ? false : delay
    }
  }),
  tls: readTlsOrEffect,
  allowAddress: readAllowAddress,
  http1: Read.unchecked<unknown>(),
  http2: Read.unchecked<unknown>()
}

export type Settings = Read.Values<typeof sharedReaders> & Limits

/** A protocol whose Layer is provided, with its options read. */
export interface Driver extends Capabilities {
  readonly open: SessionFactory
}

export type Drivers = { readonly [Name in ProtocolName]: Driver | undefined }

export const configureDrivers = (
  context: Context.Context<never>,
  settings: { readonly [Name in ProtocolName]?: unknown }
): Drivers => {
  const configure = (name: ProtocolName): Driver | undefined => {
    const protocol = Option.getOrUndefined(Context.getOption(context, protocolTags[name]))
    return protocol && { ...protocol, open: protocol.configure(settings[name]) }
  }
  return { http1: configure("http1"), http2: configure("http2") }
}

/** The protocols to offer, best first. Throws `Invalid`. */
export const offerOf = (
  drivers: Drivers,
  wanted: ReadonlyArray<ProtocolName> | undefined,
  secure: boolean,
  option = "protocols"
): ReadonlyArray<Driver> => {
  const names = wanted ?? (secure ? (["http2", "http1"] as const).filter((name) => drivers[name]) : ["http1" as const])
  if (!secure && names.length !== 1) throw new Invalid(`the option ${option} must hold exactly one protocol on TCP`)
  return names.map((name) => {
    const driver = drivers[name]
    if (driver) return driver
    throw new Invalid(`the option ${option} asks for ${name}, but H${name.slice(1)}.layer is not provided`)
  })
}
