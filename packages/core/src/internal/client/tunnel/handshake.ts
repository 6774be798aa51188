/** Turns an exchange into a byte stream, by CONNECT or by an upgrade. */

import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { DurationInput } from "#effect"
import * as Compat from "#effect"
import type { RequestError, StreamError } from "../../../Errors.js"
import type { Headers, HeadersInput } from "../../../Headers.js"
import type { ByteStream } from "../../../Socket.js"
import type { Timers } from "../../base/runtime/timers.js"
import { FieldList } from "../../http/fields.js"
import { Call } from "../../transport/call/call.js"
import type { Farewells } from "../../transport/link/farewells.js"
import { clientOf } from "../connection.js"
import { reject } from "../response/rejection.js"
import { HttpResponse } from "../response/response.js"
import { failureOf } from "../response/source.js"
import { keepCookies } from "../steps/cookies.js"
import { prepare } from "../steps/prepare.js"
import { awaitHead } from "../steps/send.js"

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

export interface AcceptedTunnel extends Pick<Call, "remoteAddress" | "timings"> {
  readonly status: number
  readonly headers: Headers
  readonly stream: ByteStream
  readonly origin: string
  /** The connection's timers. They stop when it closes, which closes the stream first. */
  readonly timers: Timers
  readonly farewells: Farewells
}

const pollTunnel = (
  call: Call,
  farewells: Farewells,
  stream: ByteStream | undefined
): Effect.Effect<AcceptedTunnel, RequestError> | undefined => {
  if (!call.hasHead) return failureOf(call)
  const { status, route, request, remoteAddress, timings } = call
  const headers = new FieldList(call.fields)
  const origin = route.origin.label
  if (stream !== undefined) {
    return Effect.succeed({
      status,
      headers,
      stream,
      origin,
      remoteAddress,
      timings,
      timers: route.env.timers,
      farewells
    })
  }
  const what = request.upgrade === undefined ? `CONNECT ${request.path}` : `the upgrade to ${request.upgrade}`
  return reject(new HttpResponse(call), `the server answered ${what} with status ${status}`)
}

export const openTunnel = (
  connection: object,
  request: TunnelRequest
): Effect.Effect<AcceptedTunnel, RequestError, Scope.Scope> =>
  Compat.scopeWith((scope) => {
    const { upgrade, timeout } = request
    const method = request.method ?? (upgrade === undefined ? "CONNECT" : "GET")
    const client = clientOf(connection)
    const { env } = client.lifetime
    let stream: ByteStream | undefined
    const take = (opened: ByteStream): void => {
      stream = opened
    }
    const { path, headers, body } = request
    const answer = client.complete(method, path, { headers, body, timeout, decompress: false }, {}, (complete) => {
      const make = (): Call | StreamError => {
        const call = prepare(complete, "whole", upgrade)
        if (!(call instanceof Call)) return call
        keepCookies(call, env.settings.cookies)
        call.expectTunnel(take)
        return call
      }
      return awaitHead(complete.context.life, make, (call) => pollTunnel(call, env.farewells, stream))
    })

    // The finalizer comes first, so that no interruption can fall between the answer and its registration.
    const release = Effect.sync(() => stream?.destroy())
    return Effect.andThen(Scope.addFinalizer(scope, release), env.socket.guardRequest?.(answer) ?? answer)
  })
