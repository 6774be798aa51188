/** Turns a request into a call. */

import type { StreamError } from "../../../Errors.js"
import { copyScratch } from "../../base/bytes.js"
import { Invalid, invalidRequest } from "../../base/errors.js"
import { isBytes } from "../../base/realms.js"
import { acceptEncoding } from "../../http/codings/decoder.js"
import { FieldList, fieldValue, isToken, toFields } from "../../http/fields.js"
import type { Pairs } from "../../http/headerPairs.js"
import { hasName, valueIn } from "../../http/headerPairs.js"
import { announcesBody, buildRequest, type OpenBody, toBytes, urlOf } from "../../http/wireRequest.js"
import { Attempt } from "../../transport/call/attempt.js"
import { Call } from "../../transport/call/call.js"
import type { Request } from "../request/request.js"
import type { Step } from "./step.js"

/** Each is a name and perhaps a version, and there may be a list of them (RFC 9110 §7.8). */
const namesProtocols = (upgrade: string): boolean => upgrade.split(/ *, *|\//).every(isToken)

const UNSIZED: OpenBody = { size: undefined }

/** Adds what the URL's user, `decompress` and a pool's usual headers stand for, unless `pairs` name the header. */
const addImplied = (fields: Array<string>, request: Request, pairs: Pairs, authorization: string | undefined): void => {
  const { zlib } = request.env
  const { usualHeaders } = request.settings
  if (authorization !== undefined && valueIn(pairs, "authorization") === undefined)
    fields.push("authorization", authorization)
  for (let at = 0; at < usualHeaders.length; at += 2) {
    if (!hasName(pairs, usualHeaders[at])) fields.push(usualHeaders[at], usualHeaders[at + 1])
  }
  if (request.settings.decompress && !hasName(pairs, "accept-encoding")) {
    // A range of a compressed body cannot be decoded by itself.
    fields.push("accept-encoding", valueIn(pairs, "range") === undefined ? acceptEncoding(zlib) : "identity")
  }
}

/** Throws `Invalid`. */
export const fieldsToSend = (request: Request, authorization: string | undefined): Array<string> => {
  const { pairs } = request
  const fields = toFields(pairs)
  addImplied(fields, request, pairs, authorization)
  return fields
}

/** Checks a request, and gives the steps below it the URL and the headers that will be sent. */
export const finalize: Step = (request, next) => {
  let final: Request
  try {
    const { request: line, authorization } = request.destination()
    const url = line.path[0] === "/" ? urlOf(line) : request.url
    const { pairs } = request
    const implied: Array<string> = []
    toFields(pairs)
    addImplied(implied, request, pairs, authorization)
    final = request.adding([...new FieldList(implied)]).copy({ url })
  } catch (error) {
    return request.refuse(error)
  }
  return next(final)
}

/** How the body comes: whole if at all, piece by piece if a header or the method says so, or as given. */
type Supply = "whole" | "announced" | OpenBody

/** Checks a request and makes its call, which is not yet dispatched. */
export const prepare = (
  request: Request,
  supply: Supply,
  upgrade = request.context.upgrade?.protocol
): Call | StreamError => {
  try {
    const { method, settings, context } = request
    const { route, path, authorization } = context.router.resolve(request.url, context.upgrade !== undefined)
    if (upgrade !== undefined && !namesProtocols(upgrade))
      throw new Invalid("the protocol to upgrade to is not an HTTP token")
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

    const wire = buildRequest(
      route.origin,
      method,
      path,
      fields,
      body,
      upgrade,
      request.isIdempotent,
      settings.spelling
    )
    // The server may answer before the body has left, and the caller may then use its memory again.
    if (wire.body !== undefined && request.body?.isLent) wire.body = copyScratch(wire.body)
    wire.secrets = context.secrets
    const call = new Call(
      route,
      wire,
      settings,
      new Attempt(context.trail, context.latest?.replays, context.place, request.mayLeave),
      isBytes(body) ? body : undefined
    )
    if (context.sharesReplays) context.latest = call.attempt
    if (context.upgrade !== undefined) call.expectTunnel(context.upgrade.onSwitched.bind(context.upgrade, call))
    for (const make of request.watchers) {
      const watcher = make(call, request)
      if (watcher !== undefined) call.watch(watcher)
    }
    return call
  } catch (error) {
    return request.explain(invalidRequest(undefined, error))
  }
}
