/** A response of ours as a standard Response. */

import { encodeBase64 } from "../../base/bytes.js"
import { sourceOf } from "../../client/response/made.js"
import type { HttpResponse } from "../../client/response/response.js"
import { FieldList } from "../../http/fields.js"
import { streamOf } from "./body.js"
import type { FetchRequest } from "./request.js"

/** The reason phrases of RFC 9110 §15 and its kin. The parser does not keep the server's own, which means nothing. */
const PHRASES = `200 OK,201 Created,202 Accepted,203 Non-Authoritative Information,204 No Content,205 Reset Content,
206 Partial Content,207 Multi-Status,300 Multiple Choices,301 Moved Permanently,302 Found,303 See Other,
304 Not Modified,307 Temporary Redirect,308 Permanent Redirect,400 Bad Request,401 Unauthorized,402 Payment Required,
403 Forbidden,404 Not Found,405 Method Not Allowed,406 Not Acceptable,407 Proxy Authentication Required,
408 Request Timeout,409 Conflict,410 Gone,411 Length Required,412 Precondition Failed,413 Content Too Large,
414 URI Too Long,415 Unsupported Media Type,416 Range Not Satisfiable,417 Expectation Failed,421 Misdirected Request,
422 Unprocessable Content,423 Locked,424 Failed Dependency,425 Too Early,426 Upgrade Required,
428 Precondition Required,429 Too Many Requests,431 Request Header Fields Too Large,451 Unavailable For Legal Reasons,
500 Internal Server Error,501 Not Implemented,502 Bad Gateway,503 Service Unavailable,504 Gateway Timeout,
505 HTTP Version Not Supported,507 Insufficient Storage,511 Network Authentication Required`

const phraseOf = (status: number): string => {
  const at = PHRASES.indexOf(`${status} `)
  return at === -1 ? "" : PHRASES.slice(at + 4).split(",", 1)[0]
}

const isBodiless = (status: number): boolean => status < 200 || status === 204 || status === 205 || status === 304

/** Sets what the constructor of Response cannot, on a response and on its clones. */
const withFacts = (response: Response, facts: Partial<Response>): Response => {
  const clone = (): Response => withFacts(Response.prototype.clone.call(response), facts)
  for (const [name, value] of Object.entries({ ...facts, clone })) {
    Object.defineProperty(response, name, { value, configurable: true, writable: name === "clone" })
  }
  return response
}

export const toResponse = (ours: HttpResponse, asked: FetchRequest): Response => {
  const { status, url } = ours
  const source = sourceOf(ours)
  const bodiless = isBodiless(status) || asked.request.method === "HEAD"
  if (bodiless && !source.body.isComplete) source.cancel()
  // The constructor refuses a status such as 999, which servers do send.
  const odd = status < 200 || status > 599
  const response = new Response(bodiless ? null : streamOf(source, asked), {
    status: odd ? 500 : status,
    statusText: ours.protocol === "http1" ? phraseOf(status) : "",
    headers: [...new FieldList(source.fields)] as Array<[string, string]>
  })
  return withFacts(response, { url, redirected: ours.redirected === true, type: "basic", ...(odd && { status }) })
}

/** Whether a body has a digest that `integrity` lists for its strongest algorithm (Subresource Integrity §3.3). */
export const hasIntegrity = async (response: Response, integrity: string): Promise<boolean> => {
  const listed = [...integrity.matchAll(/(?<=^|\s)sha(256|384|512)-([\w+/-]*)/gi)]
  if (listed.length === 0) return true
  const bits = String(Math.max(...listed.map((match) => Number(match[1]))))
  const digest = await crypto.subtle.digest(`SHA-${bits}`, await response.clone().arrayBuffer())
  const actual = encodeBase64(new Uint8Array(digest)).replace(/=+$/, "")
  return listed.some((match) => match[1] === bits && match[2].replaceAll("-", "+").replaceAll("_", "/") === actual)
}
