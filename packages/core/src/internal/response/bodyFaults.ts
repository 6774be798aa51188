/** Explains a body that is not what its reader expects, without quoting it. */
import type { Call } from "../call/call.js"
import { fieldValue } from "../message/fields.js"

/** The JSON parser's message quotes the body, which may hold a credential. */
export const withoutExcerpt = (error: unknown): unknown =>
  error instanceof SyntaxError ? new SyntaxError(error.message.replace(/(, )?(\.\.\.)?".*/s, "") || "Not JSON") : error

/** What most often explains a body that is not what its reader expects. */
export const describeBody = (call: Call): string => {
  const coding = fieldValue(call.fields, "content-encoding") ?? "identity"
  const cure = call.limits.decompress ? "is not supported" : "needs the option decompress"
  const undecoded = call.body.isDecoded || coding === "identity" ? "" : `, and content-encoding ${coding} ${cure}`
  return `status ${call.status}, content-type ${fieldValue(call.fields, "content-type") ?? "missing"}${undecoded}`
}
