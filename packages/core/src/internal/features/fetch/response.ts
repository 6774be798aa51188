/** A response of ours as a standard Response. */

import { encodeBase64 } from "../../base/bytes.js"
import type { HttpResponse } from "../../client/response/response.js"
import { sourceOf } from "../../client/response/response.js"
import { streamOf } from "./body.js"
import type { FetchRequest } from "./request.js"

let phrases: Partial<Record<number, string>> | undefined

/** The parser does not keep the server's own reason phrase, which means nothing (RFC 9112 §4). */
const phraseOf = (status: number): string => {
  phrases ??= process.getBuiltinModule("node:http").STATUS_CODES
  return phrases[status] ?? ""
}

const isBodiless = (status: number): boolean => status < 200 || status === 204 || status === 205 || status === 304

/** Sets what the constructor of Response cannot, on a response and on its clones. */
const withFacts = (response: Response, facts: Partial<Response>): Response => {
  const clone = (): Response => withFacts(Response.prototype.clone.call(response), facts)
  for (const name in facts)
    Object.defineProperty(response, name, { value: facts[name as keyof Response], configurable: true })
  return Object.defineProperty(response, "clone", { value: clone, configurable: true, writable: true })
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
    statusText: ours.protocol === "http1" ? phraseOf(status) : ""
  })
  const { fields } = source
  const { headers } = response
  for (let at = 0; at < fields.length; at += 2) headers.append(fields[at], fields[at + 1])
  return withFacts(response, {
    url,
    type: "basic",
    ...(ours.redirected && { redirected: true }),
    ...(odd && { status })
  })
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
