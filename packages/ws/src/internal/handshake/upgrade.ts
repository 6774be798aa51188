/** The opening handshake, on an open connection. */

import type { Connection, RequestError } from "@effect-gun/core"
import { checkOptions, Invalid, invalidRequest, labelOf, type Zlib } from "@effect-gun/core/protocol"
import { type AcceptedTunnel, inheritedFrom, onShutdown, openTunnel } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Compat from "#effect"
import type { UpgradeOptions } from "../../options.js"
import type { WebSocket } from "../../sockets.js"
import { Deflater } from "../frames/deflate.js"
import { Inflater } from "../frames/inflate.js"
import { Violation } from "../frames/wire.js"
import { bind, leave } from "../session/binding.js"
import { validate, violated } from "../session/errors.js"
import type { Received } from "../session/messageQueue.js"
import { type Codecs, WebSocketSession } from "../session/session.js"
import { readSettings, type Settings } from "../session/settings.js"
import type { DeflateParameters } from "./extension.js"
import { checkResponse, type Negotiated, newKey, requestHeaders } from "./headers.js"

export interface OpenedSocket {
  readonly session: WebSocketSession
  readonly socket: WebSocket<Received>
}

export interface Configuration {
  readonly settings: Settings
  readonly zlib: Zlib.Service | undefined
}

/** Throws `Invalid`. */
export const configure = (own: object, inherited: unknown, zlib: Zlib.Service | undefined): Configuration => {
  const settings = readSettings(own, inherited)
  if (settings.compress !== undefined && zlib === undefined) {
    throw new Invalid("the option compress needs NodeZlib.layer, which is not provided")
  }
  return { settings, zlib }
}

/** Runs in a Scope of its own inside the caller's. A failure closes it at once, so a failed attempt leaves nothing. */
export const closingOnError = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R | Scope.Scope> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(
      Compat.scopeWith((parent) => Compat.forkScope(parent)),
      (scope) =>
        Effect.onError(restore(Compat.inScope(effect, scope)), (cause) => Scope.close(scope, Exit.failCause(cause)))
    )
  )

const originOf = (connection: Connection.Connection): Effect.Effect<string> =>
  Effect.map(connection.info, ({ address }) => labelOf(address))

const codecsOf = ({ settings, zlib }: Configuration, agreed: DeflateParameters | undefined): Codecs | undefined =>
  agreed &&
  zlib &&
  settings.compress && {
    deflater: new Deflater(zlib, agreed.client, settings.compress),
    inflater: new Inflater(zlib, agreed.server),
    defer: zlib.defer
  }

const start = (
  tunnel: AcceptedTunnel,
  configuration: Configuration,
  { protocol, compression }: Negotiated
): OpenedSocket => {
  const { status, headers, remoteAddress, timings } = tunnel
  const session = new WebSocketSession(tunnel, configuration.settings, codecsOf(configuration, compression))
  tunnel.stream.attach(session)
  return {
    session,
    socket: bind(session, { status, headers, remoteAddress, timings, protocol, compressed: compression !== undefined })
  }
}

export const handshake = (
  connection: Connection.Connection,
  path: string,
  configuration: Configuration,
  { headers: given, timeout }: Pick<UpgradeOptions, "headers" | "timeout">
): Effect.Effect<OpenedSocket, RequestError, Scope.Scope> =>
  Effect.gen(function* () {
    const { settings } = configuration
    const origin = yield* originOf(connection)
    const key = newKey()
    const headers = yield* validate(
      () => requestHeaders(key, settings, given),
      Invalid,
      (fault) => invalidRequest(origin, fault)
    )
    const tunnel = yield* openTunnel(connection, { path, headers, upgrade: "websocket", timeout })
    const negotiated = yield* validate(
      () => checkResponse(key, settings, tunnel.status, tunnel.headers),
      Violation,
      (violation) => violated(origin, violation)
    )
    const { opened } = yield* Effect.acquireRelease(
      Effect.sync(() => {
        const opened = start(tunnel, configuration, negotiated)
        const { session } = opened
        // The connection's Scope may close before the socket's own.
        const farewell = Effect.suspend(() => (session.isInDoubt ? leave(session, Exit.void) : Effect.void))
        return { opened, forget: tunnel.farewells.add(farewell) }
      }),
      ({ opened, forget }, exit) => Compat.onEnd(leave(opened.session, exit), forget)
    )
    return opened
  })

export const upgradeOn = (
  connection: Connection.Connection,
  path: string,
  options: UpgradeOptions
): Effect.Effect<OpenedSocket, RequestError, Scope.Scope> =>
  Effect.gen(function* () {
    const { headers, timeout, ...own } = { ...options }
    const origin = yield* originOf(connection)
    const configuration = yield* checkOptions(() => {
      const { ws, zlib } = inheritedFrom(connection)
      return configure(own, ws, zlib)
    }, origin)
    const opened = yield* closingOnError(handshake(connection, path, configuration, { headers, timeout }))
    yield* Effect.acquireRelease(
      Effect.sync(() => onShutdown(connection, () => opened.session.goAway())),
      (stopWatching) => Effect.sync(stopWatching)
    )
    return opened
  })
