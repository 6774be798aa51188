/** Our HTTP/1.1 parser beside llhttp, as node:http's client runs it by default. */
import * as http from "node:http"
import { Duplex } from "node:stream"
import { isDeepStrictEqual } from "node:util"
import { expect, it } from "vitest"
import { MUTATIONS, split, TIME_LIMIT, tally } from "../../../test/support/mutate.js"
import { generateResponse, ODDITIES } from "./oddResponses.js"
import { parseResponses } from "./parseResponse.js"

const WE_ACCEPT = "only we accept"
const NODE_ACCEPTS = "only Node accepts"

/** Every oddity that is not listed here must be read alike, or refused by both. */
const DIFFERENCES = [
  {
    name: "loose status line",
    outcome: WE_ACCEPT,
    oddities: ["two spaces before the status", "a tab before the status", "HTTP/1.2"],
    why: "RFC 9112 §4 lets any white space part the words, and a later 1.x is read as 1.1 (RFC 9110 §2.5)"
  },
  {
    name: "bare LF",
    outcome: WE_ACCEPT,
    oddities: ["bare LF in the head", "bare LF around chunks"],
    why: "RFC 9112 §2.2 allows it in a head. Around chunks it is our own leniency"
  },
  {
    name: "folded line",
    outcome: WE_ACCEPT,
    oddities: ["a folded line"],
    why: "a user agent must replace the fold with a space (RFC 9112 §5.2)"
  },
  {
    name: "malformed field line",
    outcome: WE_ACCEPT,
    oddities: ["a space before a colon", "a line with no colon", "an empty name", "a name that is no token"],
    why: "we trim the name or drop the line, unless it names a field that frames the body"
  },
  {
    name: "control byte in a value",
    outcome: WE_ACCEPT,
    oddities: ["a control byte in a value", "DEL in a value"],
    why: "RFC 9110 §5.5 lets a recipient keep any but NUL, CR and LF"
  },
  {
    name: "large head",
    outcome: WE_ACCEPT,
    oddities: ["a head of 20 KiB"],
    why: "the default limit is 128 KiB here and 16 KiB in Node"
  },
  {
    name: "repeated length",
    outcome: WE_ACCEPT,
    oddities: ["a repeated content-length", "a list as content-length"],
    why: "equal values count as one (RFC 9112 §6.3)"
  },
  {
    name: "length beside transfer-encoding",
    outcome: WE_ACCEPT,
    oddities: ["content-length beside chunked", "content-length beside identity"],
    why: "chunked wins (RFC 9112 §6.3) and identity is no coding. The connection is not used again"
  },
  {
    name: "loose chunk-size line",
    outcome: WE_ACCEPT,
    oddities: ["a blank after a chunk size", "a malformed chunk extension"],
    why: "we skip blanks and extensions unread, as neither changes the size"
  },
  {
    name: "length in the trailers",
    outcome: WE_ACCEPT,
    oddities: ["content-length in the trailers"],
    why: "trailers are kept apart from the head, so they frame nothing"
  },
  {
    name: "not HTTP/1.x",
    outcome: NODE_ACCEPTS,
    oddities: ["HTTP/2.0", "HTTP/0.9", "RTSP/1.0", "a status below 100"],
    why: "HTTP/1.x gives no framing for another version or protocol, or for a status in no class"
  },
  {
    name: "other transfer coding",
    outcome: NODE_ACCEPTS,
    oddities: ["gzip before chunked", "gzip after chunked", "gzip alone"],
    why: "we never offer one, and Node hands over the bytes still coded, as if they were the body"
  }
]

const lowerNames = (raw) => raw.map((text, at) => (at % 2 === 0 ? text.toLowerCase() : text))

const nodeReads = (pieces, method) =>
  new Promise((resolve) => {
    const unread = [...pieces]
    const socket = new Duplex({
      read: () => process.nextTick(() => socket.push(unread.shift() ?? null)),
      write: (_bytes, _encoding, done) => done()
    })
    const informational = []
    const request = http.request({ method, createConnection: () => socket })
    request.on("information", ({ statusCode }) => informational.push(statusCode))
    request.on("error", () => resolve(undefined))
    request.on("response", (response) => {
      let body = ""
      response.on("data", (bytes) => {
        body += bytes.toString("latin1")
      })
      response.on("error", () => resolve(undefined))
      response.on("end", () => {
        const [fields, trailers] = [response.rawHeaders, response.rawTrailers].map(lowerNames)
        resolve({ informational, status: response.statusCode, fields, body, trailers, complete: response.complete })
      })
    })
    request.end()
  })

const weRead = (pieces, method) => {
  const [first] = parseResponses(pieces, { method }).responses
  return first?.complete ? first : undefined
}

const compare = async (random, oddity) => {
  const { bytes, method } = generateResponse(random, oddity)
  const pieces = bytes.length > 10_000 ? [bytes] : split(random, bytes)
  const [ours, nodes] = [weRead(pieces, method), await nodeReads(pieces, method)]
  if (ours === undefined) return nodes === undefined ? "both refuse" : NODE_ACCEPTS
  if (nodes === undefined) return WE_ACCEPT
  return isDeepStrictEqual(ours, nodes) ? "same" : `read apart: ${JSON.stringify({ ours, nodes })}`
}

const slow = { timeout: TIME_LIMIT }
const EACH = Math.ceil(MUTATIONS / 100)

const outcomesOf = async (oddity, count) => Object.keys(await tally((random) => compare(random, oddity), count))

it("valid responses give the same heads, fields, body and trailers", slow, async () => {
  expect(await outcomesOf(undefined, MUTATIONS / 2)).toEqual(["same"])
})

it.each(DIFFERENCES)("$name: $outcome", slow, async ({ outcome, oddities, why }) => {
  for (const oddity of oddities) expect(await outcomesOf(oddity, EACH), `${oddity}: ${why}`).toEqual([outcome])
})

const explained = DIFFERENCES.flatMap(({ oddities }) => oddities)

it.each(Object.keys(ODDITIES).filter((name) => !explained.includes(name)))("both agree on %s", slow, async (oddity) => {
  expect([["same"], ["both refuse"]]).toContainEqual(await outcomesOf(oddity, EACH))
})
