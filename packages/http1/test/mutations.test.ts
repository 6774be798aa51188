import { deepStrictEqual } from "node:assert"
import { expect, it } from "vitest"
import { mutate, split, TIME_LIMIT, tally } from "../../../test/support/mutate.js"
import { parseResponses } from "./parseResponse.js"

const SAMPLES = [
  "HTTP/1.1 200 OK\r\nContent-Length: 5\r\nConnection: keep-alive\r\nX-Folded: a\r\n b\r\n\r\nhello",
  "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5;a=b\r\nhello\r\nA \r\n0123456789\r\n0\r\nX-Sum: 1\r\n\r\n",
  "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 204 No Content\r\n\r\n",
  "HTTP/1.0 200 OK\nServer: old\n\nuntil the close",
  "HTTP/1.1 304 Same\r\nContent-Length: 9\r\n\r\nHTTP/1.1 404 Gone\r\nContent-Length: 2, 2\r\n\r\nno\r\n",
  "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\r\n\x81\x02hi"
].map((text) => Buffer.from(text, "latin1"))

it("each HTTP/1.1 sample is valid", () => {
  for (const sample of SAMPLES) {
    const { responses, error } = parseResponses([sample], { upgrade: "websocket" })
    expect([error, responses.at(-1).complete]).toEqual([undefined, true])
  }
})

it("damaged HTTP/1.1 gives responses or a ParseError, and the same however it is split", {
  timeout: TIME_LIMIT
}, async () => {
  const outcomes = await tally((random) => {
    const bytes = mutate(random, SAMPLES)
    const options = {
      method: random.pick(["GET", "GET", "GET", "GET", "HEAD", "CONNECT"]),
      upgrade: random.pick([undefined, "websocket"]),
      maxHeadSize: 256
    }
    const whole = parseResponses([bytes], options)
    deepStrictEqual(parseResponses(split(random, bytes), options), whole)
    return whole.error?.reason ?? (whole.responses.at(-1)?.complete ? "complete" : "unfinished")
  })
  expect(Object.keys(outcomes).sort()).toEqual(["Limit", "Protocol", "complete", "unfinished"])
})
