/**
 * The option `allowAddress`. Names are resolved here, and the socket Layer is given only IP addresses that have passed.
 * So the rule holds on any Layer, and a second lookup cannot give another answer.
 */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { ConnectionError } from "../../../Errors.js"
import type { ByteStream, ConnectRequest, Service } from "../../../Socket.js"
import { describe } from "../../base/errors.js"
import * as Read from "../../base/options.js"
import { isPromise } from "../../base/realms.js"
import { canonicalIp } from "../../http/ip.js"
import { labelOf } from "../../http/origin.js"
import { isPublic } from "./publicAddress.js"

type Rule = (address: string, port: number) => boolean

export type AllowAddress = "public" | Rule

export const readAllowAddress = Read.matching<AllowAddress>(
  (value) => value === "public" || typeof value === "function",
  '"public", or a function of the address and port'
)

const invalid = (detail: string, origin?: string): ConnectionError =>
  new ConnectionError({ reason: "InvalidOptions", origin, detail, unprocessed: true })

export const unseenAddress = (what: string): ConnectionError =>
  invalid(`the option allowAddress cannot be used with ${what}, because the server's IP address is not seen here`)

/** Only `true` allows: a Promise or an Effect would pass for it. */
const judge = (rule: Rule, address: string, port: number): boolean | { readonly cause: unknown } => {
  try {
    const verdict: unknown = rule(address, port)
    if (typeof verdict === "boolean") return verdict
    if (isPromise(verdict)) verdict.catch(() => {})
    return { cause: new Error("it must return true or false, and not a Promise or Effect") }
  } catch (cause) {
    return { cause }
  }
}

/** Those of the addresses that may be dialled, of which there is at least one. */
const sift = (
  rule: Rule,
  label: string,
  found: ReadonlyArray<string>,
  port: number
): Effect.Effect<Array<string>, ConnectionError> => {
  const addresses = [...new Set(found.flatMap((each) => canonicalIp(each) ?? []))]
  if (addresses.length === 0) {
    return Effect.fail(
      invalid("the option allowAddress needs a Socket Layer that resolves names to IP addresses", label)
    )
  }
  const verdicts = addresses.map((address) => judge(rule, address, port))
  const allowed = addresses.filter((_, at) => verdicts[at] === true)
  if (allowed.length > 0) return Effect.succeed(allowed)
  const fault = verdicts.find((verdict) => typeof verdict === "object")
  const why = fault ? ` (${describe(fault.cause)})` : rule === isPublic ? " as not public" : ""
  const detail = `the option allowAddress refused ${addresses.join(", ")}${why}`
  return Effect.fail(
    new ConnectionError({ reason: "Unreachable", blocked: true, origin: label, detail, unprocessed: true, ...fault })
  )
}

/** `socket.connect`, to an address that the rule allows. */
export const connectIfAllowed = (
  socket: Service,
  allow: AllowAddress,
  request: ConnectRequest
): Effect.Effect<ByteStream, ConnectionError, Scope.Scope> =>
  Effect.gen(function* () {
    const { address: wanted, tcp, onPhase } = request
    if ("path" in wanted) return yield* Effect.fail(unseenAddress("a Unix socket"))
    const { host, port } = wanted
    let found: ReadonlyArray<string> = [host]
    if (canonicalIp(host) === undefined) {
      found = yield* socket.resolveAll(host, tcp)
      onPhase?.("dns")
    }
    const left = yield* sift(allow === "public" ? isPublic : allow, labelOf(wanted), found, port)
    const afterDns: typeof onPhase = onPhase && ((phase) => (phase === "dns" ? undefined : onPhase(phase)))
    const takeAlternatives = (): Array<string> => left.splice(0)
    const next = (): Effect.Effect<ByteStream, ConnectionError, Scope.Scope> => {
      const address = { host: left.shift() as string, port }
      const attempt = socket.connect({ ...request, address, wanted, takeAlternatives, onPhase: afterDns })
      return Effect.catchIf(attempt, ({ reason }) => left.length > 0 && reason !== "Certificate", next)
    }
    return yield* next()
  })
