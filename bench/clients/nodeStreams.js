import { finished } from "node:stream/promises"
import { download, REST_MILLIS } from "../content.js"

/** Reads with "data" events, which is the quickest way to read a Node stream. */
export const readDownload = async (readable, job) => {
  const body = download(job)
  readable.on("data", (piece) => {
    if (!body.take(piece) || !job.slow) return
    readable.pause()
    setTimeout(() => readable.resume(), REST_MILLIS)
  })
  await finished(readable)
  body.end()
}
