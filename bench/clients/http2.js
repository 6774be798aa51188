// node:http2, with windows as large as our default.
import { once } from "node:events"
import { connect } from "node:http2"
import { Readable } from "node:stream"
import * as content from "../content.js"
import { readDownload } from "./nodeStreams.js"

const open = async (url) => {
  const session = connect(url, { settings: { initialWindowSize: 8 * content.MIB }, maxSessionMemory: 1024 })
  await once(session, "remoteSettings")
  session.setLocalWindowSize(64 * content.MIB)
  return session
}

const readText = (stream, check) =>
  new Promise((resolve, reject) => {
    let status = 0
    let text = ""
    stream.on("response", (headers) => {
      status = headers[":status"]
    })
    stream.on("data", (piece) => {
      text += piece
    })
    stream.on("error", reject)
    stream.on("end", () => resolve(check(status, text)))
  })

export const shared = async ({ url, lanes }) => {
  const session = await open(url)
  return content.inLanes(content.times(lanes), () =>
    readText(session.request({ ":path": "/small" }), content.checkSmall)
  )
}

export const download = async (job) =>
  content.inLanes([await open(job.url)], (session) => readDownload(session.request({ ":path": job.path }), job))

export const upload = async ({ url, path, size, piece }) => {
  const bytes = content.pattern(size)
  const pieces = piece && content.piecesOf(bytes, piece)
  return content.inLanes([await open(url)], (session) => {
    const stream = session.request({ ":method": "PUT", ":path": path, "content-length": size })
    if (pieces) Readable.from(pieces).pipe(stream)
    else stream.end(bytes)
    return readText(stream, content.checkStored)
  })
}
