/** Runs the HTTP/1.1 parser alone, on reads that end with a clean close. */

import { lend } from "../../../test/support/mutate.js"
import { ParseError } from "../src/internal/head.js"
import { ResponseParser } from "../src/internal/parser.js"

/** The responses that began, in order, and the ParseError if there was one. Any other throw escapes. */
export const parseResponses = (pieces, { method = "GET", upgrade = undefined, maxHeadSize = 128 * 1024 } = {}) => {
  const responses = []
  const update = (facts) => Object.assign(responses.at(-1), facts)
  const parser = new ResponseParser(
    {
      onStart: () => {
        responses.push({ informational: [], body: "", complete: false })
        return { method, upgrade }
      },
      onInformational: ({ status }) => responses.at(-1).informational.push(status),
      onHead: ({ status, fields }) => update({ status, fields }),
      onBody: (bytes) => update({ body: responses.at(-1).body + Buffer.from(bytes).toString("latin1") }),
      onComplete: (trailers = []) => update({ trailers, complete: true }),
      onSwitch: ({ status, fields }) => update({ status, fields, complete: true })
    },
    maxHeadSize
  )
  try {
    lend(pieces, (bytes) => parser.feed(bytes))
    parser.close()
    return { responses, error: undefined }
  } catch (error) {
    if (!(error instanceof ParseError)) throw error
    return { responses, error: { reason: error.reason, message: error.message } }
  }
}
