/** What `trace` logs of a step's decisions. */
import type { RequestError } from "../../../Errors.js"
import { detailOf } from "../../base/errors.js"
import { shownPath } from "../../http/secrets.js"
import type { Request } from "../request/request.js"

export const millisText = (millis: number): string => `${Math.round(millis * 10) / 10} ms`

/** An error, for a line that names its origin and its request already. */
export const failureText = (error: RequestError): string => `${error._tag} ${error.reason}, ${detailOf(error)}`

/** Logs what a step has decided about a request, if `trace` is on. */
export const traceDecision = (request: Request, decision: string, detail: string, cause?: RequestError): void => {
  if (!request.env.settings.trace) return
  try {
    const { request: line, label } = request.destination()
    const id = request.context.id === undefined ? "" : `#${request.context.id} `
    const why = cause === undefined ? "" : `: ${failureText(cause)}`
    request.env.tracer(label)?.(`${id}${decision} ${line.method} ${shownPath(line)} ${detail}${why}`)
  } catch {
    // The request has no valid destination, and its error says so.
  }
}
