/** Explains a body that is not what its reader expects, without quoting it. */

import type { StreamError } from "../../../Errors.js"
import { type CodingCheck, codingCheck } from "../../http/codedText.js"
import { fieldValue } from "../../http/fields.js"
import { jsonFault } from "../../http/jsonFault.js"
import { TextFault } from "../../http/text.js"
import type { ResponseSource } from "./source.js"

/** The JSON parser's message quotes the body, which may hold a credential. */
const withoutExcerpt = (error: unknown): unknown =>
  error instanceof SyntaxError ? new SyntaxError(error.message.replace(/(, )?(\.\.\.)?".*/s, "") || "Not JSON") : error

/** What most often explains a body that is not what its reader expects. */
const describeBody = (source: ResponseSource): string => {
  const coding = fieldValue(source.fields, "content-encoding") ?? "identity"
  const cure = source.limits.decompress ? "is not supported" : "needs the option decompress"
  const undecoded = source.body.isDecoded || coding === "identity" ? "" : `, and content-encoding ${coding} ${cure}`
  return `status ${source.status}, content-type ${fieldValue(source.fields, "content-type") ?? "missing"}${undecoded}`
}

/** What a reader throws. Its message says what is wrong, and quotes nothing. */
class BodyFault extends Error {}

export const STILL_CODED = new BodyFault("it is still compressed")

/** Undefined for a body that has no content coding left. */
export const codingCheckOf = ({ fields, body }: ResponseSource): CodingCheck | undefined => {
  const coding = fieldValue(fields, "content-encoding")
  return coding === undefined || body.isDecoded ? undefined : codingCheck(coding, fieldValue(fields, "content-type"))
}

/** A complete body, to decode as text. It may be in scratch memory. */
export const textBytes = (source: ResponseSource): Uint8Array => {
  const bytes = source.body.takeScratch()
  if (codingCheckOf(source)?.isCoded(bytes)) throw STILL_CODED
  return bytes
}

export const parseJson = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch (error) {
    throw new BodyFault(jsonFault(text), { cause: withoutExcerpt(error) })
  }
}

/** The failure of a reader that has thrown. */
export const decodeError = (source: ResponseSource, what: string, thrown: unknown): StreamError => {
  const [why, cause] =
    thrown instanceof BodyFault || thrown instanceof TextFault ? [`: ${thrown.message}`, thrown.cause] : ["", thrown]
  return source.streamError("Decode", `${what} (${describeBody(source)})${why}`, cause)
}
