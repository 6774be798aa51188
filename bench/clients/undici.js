import { createRequire } from "node:module"
import { Readable } from "node:stream"
import * as content from "../content.js"
import { readDownload } from "./nodeStreams.js"

const {
  Agent,
  Client,
  Pool,
  request: undiciRequest
} = createRequire(process.env.UNDICI_FROM ?? import.meta.url)("undici")

const readSmall = async (pending) => {
  const { statusCode, body } = await pending
  content.checkSmall(statusCode, await body.text())
}

const SMALL = { method: "GET", path: "/small" }

export const request = ({ url, ca, lanes }) => {
  const dispatcher = new Agent({ connections: lanes, allowH2: false, connect: { ca } })
  const target = `${url}/small`
  return content.inLanes(content.times(lanes), () => readSmall(undiciRequest(target, { dispatcher })))
}

export const pool = ({ url, lanes }) => {
  const made = new Pool(url, { connections: lanes })
  return content.inLanes(content.times(lanes), () => readSmall(made.request(SMALL)))
}

export const download = (job) =>
  content.inLanes([new Client(job.url)], async (client) =>
    readDownload((await client.request({ method: "GET", path: job.path })).body, job)
  )

export const upload = ({ url, path, size, piece }) => {
  const bytes = content.pattern(size)
  const pieces = piece && content.piecesOf(bytes, piece)
  return content.inLanes([new Client(url)], async (client) => {
    const body = pieces ? Readable.from(pieces) : bytes
    const response = await client.request({ method: "PUT", path, body, headers: { "content-length": `${size}` } })
    await response.body.text()
    content.checkStored(response.statusCode)
  })
}

export const idle = ({ url }) =>
  content.inLanes([[]], async (kept) => {
    kept.push(new Client(url, { keepAliveTimeout: 600_000 }))
    await readSmall(kept.at(-1).request(SMALL))
  })
