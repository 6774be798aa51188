import { StreamError } from "../../Errors.js"
import { isError } from "./realms.js"

/** Thrown by the checks on a user's input, and turned into a typed error by the function that the user called. */
export class Invalid extends Error {}

/** The text of any thrown value. */
export const describe = (cause: unknown): string => (isError(cause) ? cause.message : String(cause))

/** The error of a check on a user's input. Anything other than `Invalid` is a defect, and is thrown on. */
export const invalidRequest = (origin: string | undefined, error: unknown, unprocessed = true): StreamError => {
  if (!(error instanceof Invalid)) throw error
  const message = origin === undefined ? error.message : `${origin}: ${error.message}`
  return new StreamError({ reason: "InvalidRequest", message, unprocessed })
}
