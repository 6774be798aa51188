// undici, as its docs have it: `request` and `fetch` on an Agent, interceptors, and `for await` over a body.
import { Readable } from "node:stream"
import { setTimeout as sleep } from "node:timers/promises"
import { gunzipSync } from "node:zlib"
import { Schema } from "effect"
import { createParser } from "eventsource-parser"
import { Agent, Client, FormData, interceptors, request, fetch as undiciFetch } from "undici"
import * as content from "../content.js"
import { feeds } from "./messages.js"
import { Chunk } from "./schemas.js"

const makeAgent = ({ ca, protocol }) => new Agent({ allowH2: protocol === "http2", connect: { ca } })

const sender = (job, chain = []) => {
  const dispatcher = chain.length === 0 ? makeAgent(job) : makeAgent(job).compose(chain)
  return (path, options) => request(job.url + path, { dispatcher, ...options })
}

/** Makes a client from a function that performs and checks one operation. */
const onAgent = (operation, chain) => (job) => {
  const send = sender(job, chain?.())
  return content.inLanes(job, () => operation(send, job))
}

const getSmall = async (send, { path = content.SMALL_PATH }, options) => {
  const { statusCode, headers, body } = await send(path, options)
  content.checkSmall(statusCode, await body.text())
  return headers
}

const redirect = () => interceptors.redirect({ maxRedirections: 20 })

export const get = onAgent(getSmall)

export const redirected = onAgent(getSmall, () => [redirect()])

export const everything = onAgent(
  (send, job) => getSmall(send, job, { headers: { authorization: content.AUTHORIZATION, "x-client": "bench" } }),
  () => [redirect(), interceptors.retry({ maxRetries: 3 }), interceptors.decompress()]
)

export const missing = onAgent(
  async (send) => {
    const error = await send("/missing").catch((error) => error)
    content.checkMissing(error.statusCode, error.body)
  },
  () => [interceptors.responseError()]
)

export const post = onAgent(async (send) => {
  const headers = { "content-type": "application/json" }
  const { statusCode, body } = await send("/orders", { method: "POST", headers, body: JSON.stringify(content.ORDER) })
  content.checkOrder(statusCode, await body.json())
})

export const json = async (job) => {
  const send = sender(job)
  const asked = { authorization: content.AUTHORIZATION, ...(job.gzipped && { "accept-encoding": "gzip" }) }
  const operation = async () => {
    const { statusCode, headers, body } = await send(job.path, { headers: asked })
    content.check(headers["x-protocol"] === (job.protocol === "http2" ? "HTTP/2.0" : "HTTP/1.1"), "the protocol")
    content.checkJson(statusCode, job.gzipped ? JSON.parse(gunzipSync(await body.bytes())) : await body.json())
  }
  // Until it has learnt that the server speaks HTTP/2, an Agent opens a connection for each request.
  await operation()
  return content.inLanes(job, operation)
}

export const multipart = onAgent(async (send) => {
  const { statusCode, body } = await send("/form", { method: "POST", body: content.formOf(FormData) })
  content.checkForm(statusCode, await body.text())
})

export const handshake = onAgent(async (send) => {
  const { statusCode, body } = await send("/once")
  content.checkFresh(statusCode, await body.text())
})

export const download = onAgent(async (send, job) => {
  const body = content.download(job)
  for await (const piece of (await send(job.path)).body) {
    if (body.take(piece) && job.slow) await sleep(content.REST_MILLIS)
  }
  body.end()
})

const readEvents = async ({ body }, onData) => {
  const parser = createParser({ onEvent: ({ data }) => onData(data) })
  const decoder = new TextDecoder()
  for await (const piece of body) parser.feed(decoder.decode(piece, { stream: true }))
}

const countEvents = (next) =>
  onAgent(async (send, { path, items }) => {
    let count = 0
    await readEvents(await send(path), (data) => (count = next(count, data)))
    content.checkCount(count, items)
  })

const decodeChunk = Schema.decodeUnknownSync(Chunk)

export const events = countEvents(content.nextText)

export const typedEvents = countEvents((at, data) => content.nextValue(at, decodeChunk(JSON.parse(data))))

export const ndjson = onAgent(async (send, { path, items }) => {
  const decoder = new TextDecoder()
  let count = 0
  let rest = ""
  for await (const piece of (await send(path)).body) {
    const lines = (rest + decoder.decode(piece, { stream: true })).split("\n")
    rest = lines.pop()
    for (const line of lines) count = content.nextValue(count, JSON.parse(line))
  }
  content.checkCount(count, items)
})

export const pages = onAgent(async (send, { items }) => {
  let count = 0
  for (let path = `/pages?left=${items}`; path !== undefined; count++) {
    const { statusCode, headers, body } = await send(path)
    content.checkJson(statusCode, await body.json())
    path = headers.link?.match(/<([^>]+)>; rel="next"/)?.[1]
  }
  content.checkCount(count, items)
})

export const cookies = async (job) => {
  const jar = new (await import("tough-cookie")).CookieJar()
  const send = sender(job)
  const url = job.url + job.path
  const visit = async () => {
    const { statusCode, headers, body } = await send(job.path, { headers: { cookie: jar.getCookieStringSync(url) } })
    for (const cookie of [headers["set-cookie"] ?? []].flat()) jar.setCookieSync(cookie, url)
    return [statusCode, await body.text()]
  }
  await visit()
  return content.inLanes(job, async () => content.checkCookie(...(await visit())))
}

export const cached = async (job) => {
  const send = sender(job, [interceptors.cache({ type: "private" })])
  await getSmall(send, job)
  return content.inLanes(job, async () => content.check((await getSmall(send, job)).age !== undefined, "a cache hit"))
}

export const fetch = (job) => {
  const dispatcher = makeAgent(job)
  return content.inLanes(job, async () => {
    const response = await undiciFetch(job.url + job.path, {
      dispatcher,
      signal: job.signals && new AbortController().signal
    })
    content.checkJson(response.status, await response.json())
  })
}

export const upload = (job) => {
  const send = sender(job)
  const pieces = content.uploadPieces()
  const headers = { "content-length": `${content.LARGE}` }
  return content.inLanes(job, async () => {
    const { statusCode, body } = await send(job.upload, { method: "PUT", headers, body: Readable.from(pieces) })
    await body.text()
    content.checkStored(statusCode)
  })
}

export const feed = async (job) => {
  const send = sender(job)
  const { path, follow, run } = feeds(job)
  for (const response of await Promise.all(content.times(content.FEEDS, () => send(path)))) {
    readEvents(response, follow()).then(content.neverEnds)
  }
  return run
}

export const idle = (job) => {
  const kept = []
  return content.inLanes(job, () => {
    const client = new Client(job.url, { keepAliveTimeout: 600_000 })
    kept.push(client)
    return getSmall((path) => client.request({ method: "GET", path }), job)
  })
}
