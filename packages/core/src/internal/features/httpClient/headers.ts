/** The headers of one of the platform's requests, as ours. */
import type { Headers } from "#effect/http"
import type { RequestBody } from "../../client/request/body.js"

export const headersFor = (
  given: Headers.Headers,
  body: RequestBody | undefined
): Record<string, string | undefined> => {
  const headers: Record<string, string | undefined> = {}
  for (const name of Object.keys(given)) headers[name] = given[name]
  if (body?.type !== undefined) headers["content-type"] ??= body.type
  // A length that we know is counted afresh, as the header can outlive the body that it was set for.
  if (body?.streamed === undefined || body.size !== undefined) headers["content-length"] = undefined
  return headers
}
