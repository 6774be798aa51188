/** The span of one attempt, under OpenTelemetry's names. It holds no query, header or credential. */
import * as Exit from "effect/Exit"
import * as Compat from "#effect"
import type { RequestError } from "../../../Errors.js"
import { isRedactedIn } from "../../http/fields.js"
import { shownPath } from "../../http/secrets.js"
import { urlOf } from "../../http/wireRequest.js"
import type { Call } from "../../transport/call/call.js"
import { errorAttributes, knownMethod, OpenSpan, serverOf } from "./spans.js"

class StatusError extends Error {
  override readonly name = "StatusError"
}

export const startRequestSpan = (
  caller: Compat.Runtime<never>,
  { request, route }: Call,
  resends: number,
  template: string | undefined
): OpenSpan => {
  const method = knownMethod(request.method)
  const { authority } = isRedactedIn(request.fields, "host") ? route.origin : request
  const name = method === "_OTHER" ? "HTTP" : method
  return new OpenSpan(caller, template === undefined ? name : `${name} ${template}`, {
    "http.request.method": method,
    ...(method === "_OTHER" ? { "http.request.method_original": request.method } : {}),
    ...(resends > 0 ? { "http.request.resend_count": resends } : {}),
    ...serverOf(route.origin),
    ...(template === undefined ? {} : { "url.template": template }),
    "url.full": urlOf({ ...request, authority, path: shownPath(request) })
  })
}

/** A caller who lets go of a response has not failed, and neither has one who closes the pool over an unread body. */
export const isLetGo = (call: Call, { _tag, reason }: RequestError): boolean =>
  reason === "Cancelled" || (_tag === "DownError" && reason === "Closed" && call.hasHead && !call.body.hasReader)

export const errorTypeOf = (status: number, failure: RequestError | undefined): string | undefined =>
  failure?._tag ?? (status >= 400 ? String(status) : undefined)

export const versionOf = ({ capabilities }: Call): string => capabilities?.version ?? ""

/** A span's status is its exit, so a 4xx or 5xx ends it as a failure, though the request succeeds. */
const exitOf = ({ status, label }: Call, failure: RequestError | undefined): Exit.Exit<void, unknown> => {
  if (failure !== undefined) return Exit.fail(failure)
  if (status >= 400) return Exit.fail(new StatusError(`${label}: the server answered with status ${status}`))
  return status === 0 ? Compat.interrupted : Exit.void
}

export const endRequestSpan = (
  span: OpenSpan,
  call: Call,
  peer: Call["remoteAddress"],
  failure: RequestError | undefined
): void => {
  if (peer !== undefined) span.set({ "network.peer.address": peer.host, "network.peer.port": peer.port })
  if (call.status !== 0) span.set({ "http.response.status_code": call.status })
  const errorType = errorTypeOf(call.status, failure)
  if (errorType !== undefined) span.set(failure === undefined ? { "error.type": errorType } : errorAttributes(failure))
  span.end(exitOf(call, failure))
}
