/** The span of one attempt, under OpenTelemetry's names. It holds no query, header or credential. */
import * as Exit from "effect/Exit"
import * as Compat from "#effect"
import type { RequestError } from "../../Errors.js"
import type { Call } from "../call/call.js"
import { urlOf, withoutQuery } from "../message/wireRequest.js"
import { knownMethod, OpenSpan, serverOf } from "../telemetry/spans.js"

class ServerError extends Error {
  override readonly name = "ServerError"
}

export const startRequestSpan = (
  caller: Compat.Runtime<never>,
  { request, route }: Call,
  resends: number
): OpenSpan => {
  const method = knownMethod(request.method)
  return new OpenSpan(caller, method === "_OTHER" ? "HTTP" : method, {
    "http.request.method": method,
    ...(method === "_OTHER" ? { "http.request.method_original": request.method } : {}),
    ...(resends > 0 ? { "http.request.resend_count": resends } : {}),
    ...serverOf(route.origin),
    "url.full": withoutQuery(urlOf(request))
  })
}

/** A caller who lets go of a response has not failed. */
export const errorTypeOf = (status: number, error: RequestError | undefined): string | undefined => {
  if (error !== undefined && error.reason !== "Cancelled") return error._tag
  return status >= 400 ? String(status) : undefined
}

/** A span's status is its exit, so a 5xx ends it as a failure, though the request succeeds. */
const exitOf = ({ status, label }: Call, error: RequestError | undefined): Exit.Exit<void, unknown> => {
  if (error !== undefined && error.reason !== "Cancelled") return Exit.fail(error)
  if (status >= 500) return Exit.fail(new ServerError(`${label}: the server answered with status ${status}`))
  return status === 0 ? Compat.interrupted : Exit.void
}

export const endRequestSpan = (span: OpenSpan, call: Call, peer: Call["remoteAddress"], error?: RequestError): void => {
  const errorType = errorTypeOf(call.status, error)
  if (peer !== undefined) span.set({ "network.peer.address": peer.host, "network.peer.port": peer.port })
  if (call.status !== 0) span.set({ "http.response.status_code": call.status })
  if (errorType !== undefined) span.set({ "error.type": errorType })
  if (error !== undefined) span.set({ "effect_gun.error.reason": error.reason })
  span.end(exitOf(call, error))
}
