/** Turns what a user asked for into a call. */

import { StreamError } from "../../Errors.js"
import type { RequestOptions, ResponseOptions } from "../../Exchange.js"
import { Call, type Limits } from "../call/call.js"
import { acceptEncoding } from "../call/contentDecoder.js"
import type { Env } from "../link/env.js"
import type { Router } from "../link/router.js"
import { withCookies } from "../message/cookies.js"
import { fieldValue, isToken, toFields } from "../message/fields.js"
import { Invalid, invalidRequest } from "../message/invalid.js"
import * as Read from "../message/optionReaders.js"
import {
  announcesBody,
  buildRequest,
  checkMethod,
  encodeTarget,
  type OpenBody,
  toBytes,
  withoutQuery
} from "../message/wireRequest.js"
import { ofRequest } from "../protocol/losses.js"

const UNSIZED: OpenBody = { size: undefined }

const limitsOf = (env: Env, { timeout, streamTimeout, maxBodySize, decompress }: ResponseOptions): Limits => {
  const base = env.settings
  if ((timeout ?? streamTimeout ?? maxBodySize ?? decompress) === undefined) return base
  if (decompress === true) env.requireZlib()
  return {
    timeout: Read.millis(base.timeout)(timeout, "timeout"),
    streamTimeout: Read.millis(base.streamTimeout)(streamTimeout, "streamTimeout"),
    maxBodySize: Read.integer(base.maxBodySize, 0)(maxBodySize, "maxBodySize"),
    decompress: Read.boolean(base.decompress)(decompress, "decompress")
  }
}

/** How the body comes: in `options.body` if at all, piece by piece if a header or the method says so, or as given. */
type Supply = "whole" | "announced" | OpenBody

/** A path that a pool has no `baseUrl` for. Any other target that does not parse may hold a credential anywhere. */
const BARE_PATH = /^\/(?![/\\])[!$->@-~]*(?=[?#]|$)/

/** An error that came before there was a call, with as much of the origin, the method and the path as is valid. */
export const explain = <Target>(
  router: Router<Target>,
  method: string,
  target: Target,
  error: StreamError
): StreamError => {
  const { reason, cause } = error
  let { message } = error
  try {
    const { route, path } = router.resolve(target)
    message = `${route.origin.label}: ${message}`
    const checked = checkMethod(method)
    const located = new StreamError({ reason, message, unprocessed: true, cause })
    return ofRequest(located, checked, encodeTarget(checked, withoutQuery(String(path))))
  } catch {
    const fields = { reason, message, unprocessed: true, cause }
    if (typeof method !== "string" || !isToken(method)) return new StreamError(fields)
    const path = typeof target === "string" ? BARE_PATH.exec(target)?.[0] : undefined
    return path === undefined
      ? new StreamError({ ...fields, method: checkMethod(method) })
      : ofRequest(new StreamError(fields), checkMethod(method), path)
  }
}

/** The error of a request that failed a check. Anything other than `Invalid` is a defect, and is thrown on. */
export const refuse = <Target>(router: Router<Target>, method: string, target: Target, error: unknown): StreamError =>
  explain(router, method, target, invalidRequest(undefined, error))

/** Checks a request and makes its call, which is not yet dispatched. */
export const prepare = <Target>(
  router: Router<Target>,
  givenMethod: string,
  target: Target,
  options: RequestOptions<unknown, unknown>,
  supply: Supply,
  upgrade?: string
): Call | StreamError => {
  try {
    const { route, path, authorization } = router.resolve(target)
    const method = checkMethod(givenMethod)
    const limits = limitsOf(router.env, options)
    const fields = toFields(options.headers)
    if (authorization !== undefined && fieldValue(fields, "authorization") === undefined) {
      fields.push("authorization", authorization)
    }
    if (limits.decompress && fieldValue(fields, "accept-encoding") === undefined) {
      // A range of a compressed body cannot be decoded by itself.
      const whole = fieldValue(fields, "range") === undefined
      fields.push("accept-encoding", whole ? acceptEncoding(route.env.zlib) : "identity")
    }

    let body: Uint8Array | OpenBody | undefined
    if (typeof supply === "object") body = supply
    else if (options.body !== undefined && options.body !== null) body = toBytes(options.body)
    else if (supply === "announced" && announcesBody(method, fields)) body = UNSIZED
    // HTTP/1.1 carries trailers only in chunked framing, and the version may not be known yet.
    if (options.trailers !== undefined && fieldValue(fields, "content-length") !== undefined) {
      throw new Invalid("trailers cannot be sent beside a content-length")
    }
    if (body !== undefined && method === "CONNECT") throw new Invalid("CONNECT takes no body")

    const request = buildRequest(route.origin, method, path, fields, body, upgrade)
    const jar = route.env.settings.cookies
    const whole = body instanceof Uint8Array ? body : undefined
    return new Call(route, jar === undefined ? request : withCookies(jar, request), limits, whole)
  } catch (error) {
    return refuse(router, givenMethod, target, error)
  }
}
