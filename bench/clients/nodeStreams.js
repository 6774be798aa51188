import { download, REST_MILLIS } from "../content.js"

/** Reads with "data" and "end" events, which is the quickest way to read a Node stream. */
export const readDownload = (readable, job) =>
  new Promise((resolve, reject) => {
    const body = download(job)
    readable.on("data", (piece) => {
      if (!body.take(piece) || !job.slow) return
      readable.pause()
      setTimeout(() => readable.resume(), REST_MILLIS)
    })
    readable.on("error", reject)
    readable.on("end", () => resolve(body.end()))
  })
