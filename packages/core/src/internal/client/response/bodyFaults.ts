/** Explains a body that is not what its reader expects, without quoting it. */

import type { StreamError } from "../../../Errors.js"
import { amended } from "../../base/errors.js"
import { fieldValue } from "../../http/fields.js"
import { jsonFault, withoutExcerpt } from "../../http/jsonFault.js"
import { withoutSecrets } from "../../http/secrets.js"
import { TextFault } from "../../http/text.js"
import type { ResponseSource } from "./source.js"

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

const COMPRESSED =
  /(?:^|,)\s*((?:x-)?(?:gzip|deflate|zlib|br|brotli|zstd|compress|bzip2?|xz|lz(?:4|f|o|ip|ma)|snappy(?:-framed)?|s2|dc[bz]|sdch|exi|pack200-gzip|aes(?:128)?gcm))\s*(?:,|$)/i

/** The first coding in a `content-encoding` that changes the bytes. Other labels, such as `utf-8`, are a server's slip. */
export const compressionIn = (codings: string | undefined): string | undefined => COMPRESSED.exec(codings ?? "")?.[1]

/** Whether a body is under a coding that was not undone. */
export const isStillCoded = ({ fields, body }: ResponseSource): boolean =>
  !body.isDecoded && compressionIn(fieldValue(fields, "content-encoding")) !== undefined

/** A complete body, to decode as text. It may be in scratch memory. */
export const textBytes = (source: ResponseSource): Uint8Array => {
  const bytes = source.body.takeScratch()
  if (bytes.length > 0 && isStillCoded(source)) throw STILL_CODED
  return bytes
}

export const parseJson = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch (error) {
    throw new BodyFault(jsonFault(text, error), { cause: withoutExcerpt(error) })
  }
}

/** The failure of a reader that has thrown. */
export const decodeError = (source: ResponseSource, what: string, thrown: unknown): StreamError => {
  const [why, cause] =
    thrown instanceof BodyFault || thrown instanceof TextFault ? [`: ${thrown.message}`, thrown.cause] : ["", thrown]
  const detail = withoutSecrets(source.request, `${what} (${describeBody(source)})${why}`)
  const error = source.streamError("Decode", detail, cause)
  return source.status < 300 ? error : amended(error, { status: source.status })
}
