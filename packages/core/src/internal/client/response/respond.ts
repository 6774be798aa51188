/** Checks what a user gives to `Middleware.respond`. */
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { HeadersInput } from "../../../Headers.js"
import { copy, EMPTY, encodeUtf8 } from "../../base/bytes.js"
import { Invalid } from "../../base/errors.js"
import { isBytes } from "../../base/realms.js"
import { fieldValue, NO_FIELDS, toFields, withoutFields } from "../../http/fields.js"
import { type Answer, makeResponse } from "./made.js"
import type { HttpResponse } from "./response.js"

interface GivenResponse {
  readonly status?: number | undefined
  readonly headers?: HeadersInput | undefined
  readonly body?: unknown
}

const contentOf = (body: unknown): Answer["content"] => {
  if (body === undefined) return EMPTY
  if (typeof body === "string") return encodeUtf8(body)
  if (isBytes(body)) return copy(body)
  if (Compat.isStream(body)) return body as Stream.Stream<Uint8Array>
  throw new Invalid("the body must be text, bytes or a Stream of them")
}

const answerOf = ({ status = 200, headers, body, ...rest }: GivenResponse): Answer => {
  for (const name in rest) throw new Invalid(`it takes status, headers and body, and not ${name}`)
  if (!Number.isInteger(status) || status < 200 || status > 999) {
    throw new Invalid("the status must be an integer from 200 to 999")
  }
  const content = contentOf(body)
  const given = toFields(headers)
  if (body === undefined || status === 304 || fieldValue(given, "content-length") === undefined)
    return { status, fields: given, content }
  // Headers that were copied from another response declare the length of another body.
  const fields = withoutFields(given, (name) => name === "content-length")
  if (isBytes(content)) fields.push("content-length", String(content.length))
  return { status, fields, content, fieldsForHead: given }
}

/** It never throws: a response that is not valid fails the request that it is given for. */
export const respondWith = (given?: GivenResponse): HttpResponse => {
  try {
    return makeResponse(answerOf(given ?? {}))
  } catch (error) {
    if (!(error instanceof Invalid)) throw error
    return makeResponse({
      status: 500,
      fields: NO_FIELDS,
      content: EMPTY,
      fault: `Middleware.respond: ${error.message}`
    })
  }
}
