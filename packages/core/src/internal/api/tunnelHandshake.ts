/** Turns an exchange into a byte stream, by CONNECT or by an upgrade. */
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { DurationInput } from "#effect"
import * as Compat from "#effect"
import type { Connection } from "../../Connection.js"
import type { RequestError, StreamError } from "../../Errors.js"
import type { Headers, HeadersInput } from "../../Headers.js"
import type { ByteStream } from "../../Socket.js"
import { Call } from "../call/call.js"
import { FieldList } from "../message/fields.js"
import { Invalid, invalidRequest } from "../message/invalid.js"
import type { Timers } from "../runtime/timers.js"
import { routerOf } from "./connection.js"
import { reject } from "./rejection.js"
import { CallResponse, hasHead } from "./response.js"
import { awaitHead, prepare } from "./verbs.js"

export interface TunnelRequest {
  /** Default: CONNECT, or GET for an upgrade. */
  readonly method?: string | undefined
  /** `host:port` for CONNECT. */
  readonly path: string
  readonly headers?: HeadersInput | undefined
  readonly body?: string | Uint8Array | undefined
  readonly upgrade?: string | undefined
  readonly timeout?: DurationInput | false | undefined
}

export interface Tunnel {
  readonly status: number
  readonly headers: Headers
  readonly stream: ByteStream
  readonly origin: string
  /** The connection's timers. They stop when it closes, which closes the stream first. */
  readonly timers: Timers
}

const PROTOCOL = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+(\/[!#$%&'*+\-.^_`|~0-9A-Za-z]+)?$/

const readTunnel = (call: Call): Effect.Effect<Tunnel, RequestError> => {
  if (!hasHead(call)) return Effect.fail(call.error as RequestError)
  const { status, route, request } = call
  const headers = new FieldList(call.fields)
  const origin = route.origin.label
  if (call.tunnel !== undefined) {
    return Effect.succeed({ status, headers, stream: call.tunnel, origin, timers: route.env.timers })
  }
  const what = request.upgrade === undefined ? `CONNECT ${request.path}` : `the upgrade to ${request.upgrade}`
  const message = `${origin}: the server answered ${what} with status ${status}`
  return reject(new CallResponse(call), message)
}

export const openTunnel = (
  connection: Connection,
  request: TunnelRequest
): Effect.Effect<Tunnel, RequestError, Scope.Scope> =>
  Compat.scopeWith((scope) => {
    const { upgrade, path, headers, body, timeout } = request
    const method = request.method ?? (upgrade === undefined ? "CONNECT" : "GET")
    let made: Call | undefined
    const make = (): Call | StreamError => {
      if (upgrade !== undefined && !PROTOCOL.test(upgrade)) {
        return invalidRequest(undefined, new Invalid("the protocol to upgrade to is not an HTTP token"))
      }
      const call = prepare(
        routerOf(connection),
        method,
        path,
        { headers, body, timeout, decompress: false },
        "whole",
        upgrade
      )
      if (call instanceof Call) {
        call.wantsTunnel = true
        made = call
      }
      return call
    }
    // The finalizer comes first, so that no interruption can fall between the answer and its registration.
    const release = Effect.sync(() => made?.tunnel?.destroy())
    return Effect.andThen(Scope.addFinalizer(scope, release), awaitHead(make, readTunnel))
  })
