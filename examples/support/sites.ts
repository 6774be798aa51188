/** What the recipes' HTTP servers answer. Several misbehave, so that a recipe has something to survive. */
import { createHash, createHmac } from "node:crypto"
import type { RequestListener, ServerResponse } from "node:http"
import { buffer, json, text } from "node:stream/consumers"
import { gzipSync } from "node:zlib"

const WORDS = ["One", "token", "at", "a", "time"]

const sendJson = (response: ServerResponse, status: number, value: unknown): void =>
  void response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(value))

const beginEvents = (response: ServerResponse): ServerResponse =>
  response.writeHead(200, { "content-type": "text/event-stream" })

/** Its first search fails with a 503. */
export const users = (token: string): RequestListener => {
  const known: Array<{ id: number; name: string }> = []
  let searches = 0
  return async (request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? "", "http://localhost")
    if (request.headers["x-api-key"] !== token) return sendJson(response, 401, { error: "wrong key" })
    if (pathname !== "/v1/users") return sendJson(response, 404, { error: "no such user" })
    if (request.method === "POST") {
      known.push({ id: known.length + 1, ...((await json(request)) as { name: string }) })
      return sendJson(response, 201, known.at(-1))
    }
    const found = known.filter(({ name }) => name === searchParams.get("name"))
    return searches++ === 0 ? sendJson(response, 503, { error: "busy" }) : sendJson(response, 200, found)
  }
}

export const movedUser: RequestListener = (request, response) =>
  request.url === "/users/1"
    ? sendJson(response, 200, { id: 1, name: "Ada" })
    : response.writeHead(301, { location: "/users/1" }).end()

/** Its answer must be validated once, and is then good for a minute. */
export const release: RequestListener = (request, response) =>
  request.headers["if-none-match"] === '"7"'
    ? response.writeHead(304, { "cache-control": "max-age=60" }).end()
    : sendJson(response.setHeader("etag", '"7"').setHeader("cache-control", "no-cache"), 200, { release: 7 })

/** Takes each new payment and then hangs up. It answers only a repeat with the same key. */
export const bank = (): RequestListener => {
  const keys: Array<unknown> = []
  return (request, response) => {
    const key = request.headers["idempotency-key"]
    if (key !== undefined && keys.includes(key)) return sendJson(response, 201, { paymentsSoFar: keys.length })
    keys.push(key)
    request.socket.destroy()
  }
}

/** Streams `WORDS`, each in the shape that `wrap` gives it. */
export const model =
  (wrap: (word: string) => unknown): RequestListener =>
  (_request, response) => {
    beginEvents(response)
    for (const word of WORDS) response.write(`data: ${JSON.stringify(wrap(word))}\n\n`)
    response.end("data: [DONE]\n\n")
  }

/** Ends its response after every two events. */
export const eventFeed: RequestListener = (request, response) => {
  const from = Number(request.headers["last-event-id"] ?? 0)
  if (from >= WORDS.length) return void response.writeHead(204).end()
  const events = WORDS.map((word, at) => `id: ${at + 1}\ndata: ${word}\n\n`)
  beginEvents(response).end(`retry: 20\n\n${events.slice(from, from + 2).join("")}`)
}

export const orders: RequestListener = (_request, response) =>
  response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync('{"id":1,"euros":20}\n{"id":2,"euros":35}\n'))

export const uploads: RequestListener = async (request, response) => {
  const headers = { "content-type": request.headers["content-type"] ?? "" }
  const form = await new Response(new Uint8Array(await buffer(request)), { headers }).formData()
  const { name, size, type } = form.get("report") as File
  response.writeHead(201).end(`${form.get("title")}: ${name}, ${size} bytes of ${type}`)
}

/** Hangs up halfway, so a client has to ask for the rest. */
export const archive: RequestListener = (request, response) => {
  const size = 64 * 1024
  const from = Number(/\d+/.exec(request.headers.range ?? "0"))
  response.setHeader("etag", '"1"').setHeader("content-length", size - from)
  if (from === 0) response.write(Buffer.alloc(size / 2), () => request.socket.end())
  else response.writeHead(206, { "content-range": `bytes ${from}-${size - 1}/${size}` }).end(Buffer.alloc(size - from))
}

/** Has one event, which comes after the listing. */
export const docker = (): RequestListener => {
  let subscriber: ServerResponse | undefined
  return (request, response) => {
    if (request.url?.startsWith("/events")) {
      subscriber = response
      return response.flushHeaders()
    }
    sendJson(response, 200, [{ Image: "nginx", State: "running" }])
    subscriber?.end('{"Type":"container","Action":"stop"}\n')
  }
}

/** Its first access token expires after one order. Each refresh token is good once. */
export const shop = (): RequestListener => {
  let grants = 0
  let orders = 0
  return async (request, response) => {
    const body = await text(request)
    if (request.url === "/token") {
      if (new URLSearchParams(body).get("refresh_token") !== `refresh-${grants}`) return sendJson(response, 400, {})
      grants++
      return sendJson(response, 200, { access_token: `access-${grants}`, refresh_token: `refresh-${grants}` })
    }
    const expired = grants === 1 && orders > 0
    if (expired || request.headers.authorization !== `Bearer access-${grants}`) return sendJson(response, 401, {})
    orders++
    response.end(`${JSON.parse(body).item}, with token ${grants}`)
  }
}

/** Lists three invoices on two pages, asks once for a pause, and declines the largest. */
export const billing = (secret: string): RequestListener => {
  const invoices = [10, 900, 30].map((total, at) => ({ id: `2027/${at + 1}`, total }))
  let requests = 0
  return async (request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? "", "http://localhost")
    const form = new URLSearchParams(await text(request))
    if (form.get("client_secret") === secret) return sendJson(response, 200, { access_token: "t", expires_in: 3600 })
    if (request.headers.authorization !== "Bearer t") return sendJson(response, 401, {})
    if (++requests === 2) return sendJson(response.setHeader("retry-after", "1"), 429, {})
    if (pathname === "/v1/customers/Ada%20%26%20co%2FEU/invoices") {
      if (searchParams.has("page")) return sendJson(response, 200, invoices.slice(2))
      return sendJson(response.setHeader("link", '<?state=open&page=2>; rel="next"'), 200, invoices.slice(0, 2))
    }
    const invoice = invoices.find(({ id }) => pathname === `/v1/invoices/${encodeURIComponent(id)}/pay`)
    if (invoice === undefined) return sendJson(response, 404, {})
    return invoice.total > 100 ? sendJson(response, 402, { code: "over_limit" }) : sendJson(response, 200, invoice)
  }
}

/** Checks the signature of a request that it redirects, of one that it turns away as busy, and of one that it takes. */
export const notary = (key: string): RequestListener => {
  let verified = 0
  return async (request, response) => {
    const { method, url = "", headers } = request
    const { host, connection, "content-length": size, "x-signed": names, "x-signature": signature, ...rest } = headers
    const signed = Object.keys(rest).sort()
    const lines = [method, `http://${host}${url}`, ...signed.map((name) => `${name}: ${rest[name]}`)]
    const digest = createHash("sha256")
      .update(await buffer(request))
      .digest("base64")
    const isGenuine = signature === createHmac("sha256", key).update(lines.join("\n")).digest("hex")
    if (!isGenuine || rest["content-digest"] !== `sha-256=:${digest}:`) return void response.writeHead(403).end()
    verified++
    if (url.startsWith("/old/")) response.writeHead(307, { location: url.slice("/old".length) }).end()
    else if (verified === 2) response.writeHead(503).end()
    else response.end(`${verified} good signatures, over ${names}`)
  }
}

/** Sends its headers at once and its body later, and says how many reports it has worked on at a time. */
export const reports = (): RequestListener => {
  let working = 0
  let most = 0
  return (_request, response) => {
    most = Math.max(most, ++working)
    response.flushHeaders()
    setTimeout(() => {
      working--
      response.end(`at most ${most} at a time`)
    }, 50)
  }
}

/** Echoes a body as it comes, and names the `x-` headers that it was sent. */
export const echo: RequestListener = (request, response) => {
  const seen = Object.keys(request.headers).filter((name) => name.startsWith("x-"))
  request.pipe(response.writeHead(200, { "x-seen": seen.join() }))
}
