import type { RequestError } from "../../../Errors.js"
import { forGood, isForGood, isRequestError } from "../../protocol/losses.js"

/** Our error as the cause of the platform's, which must not show a path that the platform's own hides. */
export const withRedactedPath = (cause: unknown, path: string | undefined): unknown => {
  if (path === undefined || !isRequestError(cause) || cause.path === undefined) return cause
  const message = cause.message.replace(` ${cause.path}]`, () => ` ${path}]`)
  const Same = cause.constructor as new (fields: object) => RequestError
  const copy = new Same({ ...cause, message, path, cause: cause.cause })
  return isForGood(cause) ? forGood(copy) : copy
}
