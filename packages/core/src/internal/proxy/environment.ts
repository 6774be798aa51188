/** `proxy: "env"`: the proxy variables, read once through Effect's Config. */
import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import type { ConnectionError } from "../../Errors.js"
import { checkOptions } from "../env.js"
import type { Origin } from "../origin.js"
import type { Speakers } from "../settings.js"
import { type Hop, readHops } from "./hops.js"
import { parseIp, sharesPrefix } from "./ip.js"

interface Variable {
  readonly name: string
  readonly value: string
}

/** The first of these variables that is set and not blank. */
const firstOf = (...names: Array<string>): Effect.Effect<Variable | undefined> =>
  Effect.map(
    Effect.forEach(names, (name) =>
      Effect.map(
        Effect.orElseSucceed(Config.string(name), () => ""),
        (value) => ({ name, value: value.trim() })
      )
    ),
    (variables) => variables.find(({ value }) => value !== "")
  )

const bareName = (name: string): string => name.replace(/^\*?\.|\.$/g, "")

const matches = (entry: string, host: string, port: number): boolean => {
  if (entry === "*") return true
  const [, name = entry, onlyPort] = /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? []
  if (onlyPort !== undefined && Number(onlyPort) !== port) return false
  const address = parseIp(host)
  if (address === undefined) return `.${bareName(host)}`.endsWith(`.${bareName(name)}`)
  const [, network = name, bits = address.length * 8] = /^(.+)\/(\d+)$/.exec(name) ?? []
  const base = parseIp(network)
  return base !== undefined && sharesPrefix(address, base, Number(bits))
}

/** As curl reads it, a bare host is an HTTP proxy, on port 1080 unless it says otherwise. */
const withScheme = (value: string): string =>
  value.includes("://") ? value : `http://${/:\d+\/?$/.test(value) ? value : `${value.replace(/\/$/, "")}:1080`}`

export const readEnvironment = (
  speakers: Speakers
): Effect.Effect<(origin: Origin) => ReadonlyArray<Hop>, ConnectionError> =>
  Effect.gen(function* () {
    // Under CGI, a request's Proxy header arrives as HTTP_PROXY, so that spelling cannot be trusted there.
    const cgi = yield* firstOf("REQUEST_METHOD")
    const http = yield* firstOf("http_proxy", ...(cgi ? [] : ["HTTP_PROXY"]), "all_proxy", "ALL_PROXY")
    const https = yield* firstOf("https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY")
    const exempt = ((yield* firstOf("no_proxy", "NO_PROXY"))?.value ?? "")
      .toLowerCase()
      .split(/[\s,]+/)
      .filter(Boolean)

    const read = (variable: Variable | undefined): ReadonlyArray<Hop> =>
      variable === undefined ? [] : readHops(withScheme(variable.value), `proxy (${variable.name})`, speakers)
    const hops = yield* checkOptions(() => ({ http: read(http), https: read(https) }))
    return ({ address, scheme }) =>
      "path" in address || exempt.some((entry) => matches(entry, address.host, address.port)) ? [] : hops[scheme]
  })
