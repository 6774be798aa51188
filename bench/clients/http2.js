// node:http2.
import { once } from "node:events"
import { connect } from "node:http2"
import { Readable } from "node:stream"
import { pipeline } from "node:stream/promises"
import * as content from "../content.js"

export const upload = (job) => {
  const session = connect(job.url, { ca: job.ca })
  const pieces = content.uploadPieces()
  return content.inLanes(job, async () => {
    const stream = session.request({ ":method": "PUT", ":path": job.upload, "content-length": content.LARGE })
    const [[headers]] = await Promise.all([once(stream.resume(), "response"), pipeline(Readable.from(pieces), stream)])
    content.checkStored(headers[":status"])
  })
}
