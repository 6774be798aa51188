/** Explains a body that is not what its reader expects, without quoting it. */

import { fieldValue } from "../message/fields.js"
import type { ResponseSource } from "./source.js"

/** The JSON parser's message quotes the body, which may hold a credential. */
export const withoutExcerpt = (error: unknown): unknown =>
  error instanceof SyntaxError ? new SyntaxError(error.message.replace(/(, )?(\.\.\.)?".*/s, "") || "Not JSON") : error

/** What most often explains a body that is not what its reader expects. */
export const describeBody = (source: ResponseSource): string => {
  const coding = fieldValue(source.fields, "content-encoding") ?? "identity"
  const cure = source.limits.decompress ? "is not supported" : "needs the option decompress"
  const undecoded = source.body.isDecoded || coding === "identity" ? "" : `, and content-encoding ${coding} ${cure}`
  return `status ${source.status}, content-type ${fieldValue(source.fields, "content-type") ?? "missing"}${undecoded}`
}
