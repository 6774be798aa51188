/** Turns a request into a call. */

import type { StreamError } from "../../Errors.js"
import { Call } from "../call/call.js"
import { acceptEncoding } from "../call/contentDecoder.js"
import { type Fields, fieldValue, toFields } from "../message/fields.js"
import type { Pairs } from "../message/headerPairs.js"
import { Invalid, invalidRequest } from "../message/invalid.js"
import { isBytes } from "../message/realms.js"
import { announcesBody, buildRequest, type OpenBody, toBytes, urlOf } from "../message/wireRequest.js"
import type { Request } from "../request/request.js"
import { observe } from "./observer.js"
import type { Step } from "./step.js"

const UNSIZED: OpenBody = { size: undefined }

/** The headers that the URL's user and the option `decompress` stand for, unless the request has them. */
const impliedBy = (request: Request, fields: Fields, authorization: string | undefined): Pairs => {
  const implied: Pairs = []
  if (authorization !== undefined && fieldValue(fields, "authorization") === undefined) {
    implied.push(["authorization", authorization])
  }
  if (request.limits.decompress && fieldValue(fields, "accept-encoding") === undefined) {
    // A range of a compressed body cannot be decoded by itself.
    const whole = fieldValue(fields, "range") === undefined
    implied.push(["accept-encoding", whole ? acceptEncoding(request.env.zlib) : "identity"])
  }
  return implied
}

/** Throws `Invalid`. */
export const fieldsToSend = (request: Request, authorization: string | undefined): Array<string> => {
  const fields = toFields(request.pairs)
  if (authorization !== undefined || request.limits.decompress) {
    for (const [name, value] of impliedBy(request, fields, authorization)) fields.push(name, value as string)
  }
  return fields
}

/** Checks a request, and gives the steps below it the URL and the headers that will be sent. */
export const finalize: Step = (request, next) => {
  let final: Request
  try {
    const { request: line, authorization } = request.destination()
    const url = line.path[0] === "/" ? urlOf(line) : request.url
    final = request.adding(impliedBy(request, toFields(request.pairs), authorization)).copy({ url })
  } catch (error) {
    return request.refuse(error)
  }
  return next(final)
}

/** How the body comes: whole if at all, piece by piece if a header or the method says so, or as given. */
type Supply = "whole" | "announced" | OpenBody

/** Checks a request and makes its call, which is not yet dispatched. */
export const prepare = (request: Request, supply: Supply, upgrade?: string): Call | StreamError => {
  try {
    const { method, limits, context } = request
    const { route, path, authorization } = context.router.resolve(request.url)
    const fields = fieldsToSend(request, authorization)

    let body: Uint8Array | OpenBody | undefined
    if (typeof supply === "object") body = supply
    else if (request.body !== undefined) body = toBytes(request.body.content)
    else if (supply === "announced" && announcesBody(method, fields)) body = UNSIZED
    // HTTP/1.1 carries trailers only in chunked framing, and the version may not be known yet.
    if (request.trailers !== undefined && fieldValue(fields, "content-length") !== undefined) {
      throw new Invalid("trailers cannot be sent beside a content-length")
    }
    if (body !== undefined && method === "CONNECT") throw new Invalid("CONNECT takes no body")

    const wire = buildRequest(route.origin, method, path, fields, body, upgrade, request.policy.asFetch)
    const call = new Call(route, wire, limits, isBytes(body) ? body : undefined)
    call.replayCount = context.replays ?? 0
    call.trail = context.trail
    call.idempotent = request.policy.idempotent
    call.mayGoUnread = request.policy.mayGoUnread === true
    call.tapper = request.tapper
    if (request.env.observesRequests) call.observer = observe(call, request)
    return call
  } catch (error) {
    return request.explain(invalidRequest(undefined, error))
  }
}
