/** Refuses an option that would have no effect: without it, the request is not the one that was meant. */

import type { StreamError } from "../../Errors.js"
import { Invalid, invalidRequest } from "../base/errors.js"

const CURES = new Map([
  ["replyTo", "only start takes it, so call start({ method, ..., replyTo })"],
  ["trailers", "give trailers to a verb, to request, or to exchange.end"],
  ["method", "call request({ method, ... }) or the verb of that name"],
  ["signal", "interrupt the Effect to cancel it"]
])

/** Throws `Invalid`. */
export const checkNames = (options: object | undefined, known: ReadonlySet<string>): void => {
  if (options !== undefined && typeof options !== "object") throw new Invalid("the options must be an object")
  for (const name in options) {
    if (known.has(name) || (options as Record<string, unknown>)[name] === undefined) continue
    throw new Invalid(
      `the option ${name} is not known here: ${CURES.get(name) ?? `use one of ${[...known].join(", ")}`}`
    )
  }
}

/** Gives the refusal and does not throw it, for options that belong to no request. */
export const refusalOfNames = (options: object | undefined, known: ReadonlySet<string>): StreamError | undefined => {
  try {
    return void checkNames(options, known)
  } catch (error) {
    return invalidRequest(undefined, error)
  }
}
