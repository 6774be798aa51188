import { Readable } from "node:stream"
import { StringDecoder } from "node:string_decoder"
import { createSecureContext } from "node:tls"
import { promisify } from "node:util"
import { gunzip, gunzipSync } from "node:zlib"
import { createParser } from "eventsource-parser"
import { Agent, Client, interceptors, Pool, request as undiciRequest } from "undici"
import * as content from "../content.js"
import { readDownload } from "./nodeStreams.js"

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

export const cached = ({ url, lanes, hits }) => {
  const made = new Pool(url, { connections: lanes }).compose(interceptors.cache({ type: "private" }))
  const nextPath = content.keptPaths(hits)
  return content.inLanes(content.times(lanes), async () => {
    const { statusCode, headers, body } = await made.request({ method: "GET", origin: url, path: nextPath() })
    content.checkKept(hits, headers.age !== undefined)
    content.checkSmall(statusCode, await body.text())
  })
}

/** Each operation is a GET through a Pool, and `read` reads and checks the response. */
const throughPool = ({ url, lanes }, connect, options, read) => {
  const made = new Pool(url, { connections: lanes, allowH2: false, connect })
  const get = { method: "GET", ...options }
  return content.inLanes(content.times(lanes), () => made.request(get).then(read))
}

export const json = (job) => {
  const headers = { authorization: content.AUTHORIZATION, ...(job.decompress && { "accept-encoding": "gzip" }) }
  return throughPool(job, { ca: job.ca }, { path: job.path, headers }, async ({ statusCode, headers, body }) => {
    const gzipped = headers["content-encoding"] === "gzip"
    content.checkJson(statusCode, gzipped ? JSON.parse(gunzipSync(await body.bytes()).toString()) : await body.json())
  })
}

export const intercepted = ({ url, lanes, ca, path }) => {
  const { redirect, retry, decompress } = interceptors
  const pool = new Pool(url, { connections: lanes, allowH2: false, connect: { ca } })
  const made = pool.compose(redirect({ maxRedirections: 10 }), retry({ maxRetries: 3 }), decompress())
  const headers = { authorization: content.AUTHORIZATION, "accept-encoding": "gzip, deflate, br" }
  return content.inLanes(content.times(lanes), async () => {
    const { statusCode, body } = await made.request({ origin: url, method: "GET", path, headers })
    content.checkJson(statusCode, await body.json())
  })
}

const handshakesWith = (job, connect) =>
  throughPool(job, connect, { path: "/once" }, async ({ statusCode, body }) =>
    content.checkFresh(statusCode, await body.text())
  )

/** undici resumes sessions by default. */
export const handshakes = (job) => handshakesWith(job, { ca: job.ca })

/** This spares it a context for each connection. */
export const handshakesInContext = (job) => handshakesWith(job, { secureContext: createSecureContext({ ca: job.ca }) })

export const streamed = (job) => throughPool(job, undefined, { path: job.path }, ({ body }) => readDownload(body, job))

export const events = async ({ url, lanes }) => {
  const made = new Pool(url, { connections: lanes })
  const { follow, run } = content.feeds(content.EVENT_DATA_SIZE)
  const responses = await Promise.all(content.times(lanes, () => made.request({ method: "GET", path: "/events" })))
  for (const { body } of responses) {
    const take = follow()
    const parser = createParser({ onEvent: (event) => take(event.data) })
    const decoder = new StringDecoder()
    body.on("data", (piece) => parser.feed(decoder.write(piece))).on("end", content.neverEnds)
  }
  return run
}

export const bulk = async ({ url, path }) => {
  const client = new Client(url)
  const checkBulk = content.bulkCheck()
  await readSmall(client.request(SMALL))
  return content.inLanes([client], async () => {
    const { body } = await client.request({ method: "GET", path, headers: { "accept-encoding": "gzip" } })
    checkBulk(await promisify(gunzip)(await body.bytes()))
  })
}

export const download = (job) =>
  content.inLanes([new Client(job.url)], async (client) =>
    readDownload((await client.request({ method: "GET", path: job.path })).body, job)
  )

export const upload = ({ url, ca, path, size, piece }) => {
  const bytes = content.pattern(size)
  const pieces = piece && content.piecesOf(bytes, piece)
  return content.inLanes([new Client(url, { allowH2: false, connect: { ca } })], async (client) => {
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
