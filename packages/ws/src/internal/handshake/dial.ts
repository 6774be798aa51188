/** A WebSocket on a connection of its own. */

import { Connection, type ConnectionError, type RequestError } from "@effect-gun/core"
import { type Connector, checkOptions, Invalid, type ProtocolName, protocolTags, Zlib } from "@effect-gun/core/protocol"
import { withUnprocessed } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type { ConnectOptions } from "../../options.js"
import { NO_ORIGIN } from "../session/errors.js"
import { isOwnOption } from "../session/settings.js"
import { type Configuration, closingOnError, configure, handshake, type OpenedSocket } from "./upgrade.js"

const readTarget = (given: string | URL) =>
  checkOptions(() => {
    // The URL is never quoted, as it may hold a credential.
    const url = URL.canParse(given) ? new URL(given) : undefined
    if (url === undefined || !/^(ws|http)s?:$/.test(url.protocol)) {
      throw new Invalid("the URL must be a valid ws:// or wss:// URL")
    }
    const secure = url.protocol === "wss:" || url.protocol === "https:"
    return { url, secure, origin: `${url.hostname}:${url.port || (secure ? 443 : 80)}` }
  }, NO_ORIGIN)

export const pick = (options: object, wanted: (name: string) => boolean): object =>
  Object.fromEntries(Object.entries(options).filter(([name]) => wanted(name)))

/** A connection would accept these, and they would have no effect on its one WebSocket. */
const UNUSED = [
  "decompress",
  "failOnStatus",
  "maxBodySize",
  "retry",
  "shutdownTimeout",
  "streamTimeout",
  "transport",
  "ws"
]

const configureOwn = (
  origin: string,
  options: ConnectOptions<unknown>,
  unused: ReadonlyArray<string> = []
): Effect.Effect<Configuration, ConnectionError> =>
  Effect.flatMap(Effect.serviceOption(Zlib.Zlib), (zlib) =>
    checkOptions(() => {
      for (const name of [...UNUSED, ...unused])
        if (name in options) throw new Invalid(`the option ${name} is not known here`)
      return configure(pick(options, isOwnOption), undefined, Option.getOrUndefined(zlib))
    }, origin)
  )

/**
 * Checks what can be checked without a connection, and gives the origin to name in errors. `unused` names the options
 * of `connect` that the caller would ignore.
 */
export const checkDial = (
  url: string | URL | undefined,
  options: ConnectOptions<unknown>,
  unused: ReadonlyArray<string>
): Effect.Effect<string, ConnectionError> =>
  Effect.tap(
    url === undefined ? Effect.succeed(NO_ORIGIN) : Effect.map(readTarget(url), ({ origin }) => origin),
    (origin) => configureOwn(origin, options, unused)
  )

/** How a server that speaks only HTTP/2 meets HTTP/1.1: an ALPN alert, a hang-up, its own frames, or status 505. */
const suggestsHttp2 = (error: RequestError): boolean =>
  error._tag === "DownError" ||
  error.reason === "Tls" ||
  (error._tag === "ConnectionError" && error.reason === "Closed") ||
  // A close code marks a fault in the WebSocket handshake, which was good HTTP/1.1.
  (error._tag === "ConnectionError" && error.reason === "Protocol" && error.code === undefined) ||
  (error._tag === "StreamError" && error.status === 505)

/** The error to give when both versions have failed. It is `unprocessed` only if both attempts were. */
const chooseError = (http1: RequestError, http2: RequestError): RequestError => {
  if (!http2.unprocessed) return http2
  // A server that turns HTTP/1.1 away in ALPN gets as far as certificates only on the second attempt.
  if (http2.reason === "Certificate") return withUnprocessed(http2, http1.unprocessed)
  // A StreamError shows that the server speaks HTTP/2, but after a hang-up it may well speak both.
  return http2._tag === "StreamError" && http1._tag !== "DownError" ? withUnprocessed(http2, http1.unprocessed) : http1
}

export const dial = (
  given: string | URL,
  options: ConnectOptions<unknown>,
  defaultKeepalive?: number
): Effect.Effect<OpenedSocket, RequestError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const { url, secure, origin } = yield* readTarget(given)
    const { headers, ...rest } = { ...options }
    const { settings, zlib } = yield* configureOwn(origin, rest)
    const configuration = { settings: { ...settings, defaultKeepalive }, zlib }
    const shared = pick(rest, (name) => !isOwnOption(name))

    const over = (protocol: ProtocolName): Effect.Effect<OpenedSocket, RequestError, Connector | Scope.Scope> =>
      Effect.gen(function* () {
        const connection = yield* Connection.open(new URL("/", url), { ...shared, protocols: [protocol], retry: false })
        const opened = yield* handshake(connection, url.pathname + url.search, configuration, { headers })
        // The connection has no other use, and would stay up or come back as HTTP.
        const hangUp = (): void => {
          if (opened.session.released) Effect.runSync(connection.close)
        }
        opened.session.changed.watch(hangUp)
        hangUp()
        return opened
      }).pipe(closingOnError)

    const provided = (name: ProtocolName): Effect.Effect<boolean> =>
      Effect.map(Effect.serviceOption(protocolTags[name]), Option.isSome)

    if (!secure || !(yield* provided("http2"))) return yield* over("http1")
    if (!(yield* provided("http1"))) return yield* over("http2")
    // Many servers prefer h2 and yet take WebSockets only on HTTP/1.1, so h2 is not offered until that has failed.
    return yield* Effect.catchIf(over("http1"), suggestsHttp2, (first) =>
      Effect.mapError(over("http2"), (second) => chooseError(first, second))
    )
  })
