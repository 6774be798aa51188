/** The headers of one of the platform's requests, as ours. */
import type { HttpClientRequest } from "#effect/http"
import type { RequestBody } from "../../client/request/body.js"

export const headersFor = (
  { headers: given, body: source }: HttpClientRequest,
  body: RequestBody | undefined
): Record<string, string | undefined> => {
  const headers: Record<string, string | undefined> = {}
  for (const name of Object.keys(given)) headers[name] = given[name]
  // Effect gives any Stream this type, though one from `Progress.upload` knows its own, such as a form's with its boundary.
  const isStandIn = source._tag === "Stream" && headers["content-type"] === "application/octet-stream"
  if (body?.type !== undefined && isStandIn) headers["content-type"] = undefined
  if (body?.type !== undefined) headers["content-type"] ??= body.type
  // A length that we know is counted afresh, as the header can outlive the body that it was set for.
  if (body?.streamed === undefined || body.size !== undefined) headers["content-length"] = undefined
  return headers
}
