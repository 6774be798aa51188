/** Each case runs on Node's own fetch and on ours, and the two must see the same. */
import { once } from "node:events"
import { buffer } from "node:stream/consumers"
import { brotliCompressSync, gzipSync } from "node:zlib"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { httpServer } from "../../../test/support/servers.js"
import { livePool } from "./pools.js"

const SHOWN = [
  "content-type",
  "content-length",
  "transfer-encoding",
  "authorization",
  "accept",
  "x-a",
  "cache-control",
  "referer"
]

const handler = async (request, response) => {
  const { pathname, searchParams } = new URL(request.url, "http://any")
  const [, route, value] = pathname.split("/")
  if (route === "duplex") return request.pipe(response)
  if (route === "hang") return request.resume()
  if (route === "drop") return request.socket.destroy()
  const body = await buffer(request).catch(() => "")
  if (route === "status") response.writeHead(Number(value), [...searchParams].flat()).end("text")
  else if (route === "part") response.write("part")
  else if (route === "cut") response.write("part", () => request.socket.end())
  else if (route === "loop") response.writeHead(302, { location: "/loop" }).end()
  else if (route === "gzip") response.setHeader("content-encoding", "gzip").end(gzipSync("zipped"))
  else if (route === "br") response.setHeader("content-encoding", "br").end(brotliCompressSync("zipped"))
  else if (route === "mirror") response.setHeader("content-type", request.headers["content-type"]).end(body)
  else
    response.end(JSON.stringify([request.method, request.url, SHOWN.map((name) => request.headers[name]), `${body}`]))
}

const view = async (pending) => {
  const response = await pending
  const { status, statusText, ok, url, redirected, type, headers } = response
  const facts = { status, statusText, ok, url, redirected, type, isResponse: response instanceof Response }
  const fields = [headers.getSetCookie(), headers.get("location"), headers.get("content-encoding")]
  return { ...facts, fields, body: response.body && (await response.text()) }
}

const failure = (pending) =>
  pending.then(
    () => expect.unreachable(),
    (error) => (error instanceof Error ? error.name : error)
  )

const bytes = (text) => new TextEncoder().encode(text)
const streamOf = (...texts) => ReadableStream.from(texts.map(bytes))
const post = (body, more?) => ({ method: "POST", body, duplex: "half", ...more })
const sha256 = "sha256-mC2ePrmW9VnmM/TRlN7zdh2Qn1o7ZH0ahR/q1nwyydE="

const seen = (path, init?) => (fetch, url) => view(fetch(url + path, init?.()))
const refused = (path, init?) => (fetch, url) => failure(view(fetch(url + path, init?.())))
const byRequest = (path, init, more?) => (fetch, url) => view(fetch(new Request(url + path, init()), more))

const CASES = {
  "a GET, without its fragment": seen("/a/../é b?q=ü#part"),
  "a URL object and Headers": (fetch, url) =>
    view(
      fetch(new URL(url), {
        headers: new Headers([
          ["x-a", "1"],
          ["X-A", "2"]
        ])
      })
    ),
  text: seen("/", () => post("é")),
  "an empty text": seen("/", () => post("")),
  "no body": seen("/", () => post(null)),
  "a content-type of its own": seen("/", () => post("{}", { headers: { "content-type": "application/json" } })),
  "a view of bytes": seen("/", () => post(new DataView(bytes("abcd").buffer, 1, 2))),
  "an ArrayBuffer": seen("/", () => post(bytes("abcd").buffer)),
  "a Blob": seen("/", () => post(new Blob(["a"], { type: "a/b" }))),
  URLSearchParams: seen("/", () => post(new URLSearchParams({ a: "b c" }))),
  "an object, as its text": seen("/", () => post([1, 2])),
  "a stream": seen("/", () => post(streamOf("a", "b"))),
  "an async generator": seen("/", () =>
    post(
      (async function* () {
        yield bytes("a")
      })()
    )
  ),
  "a stream of other views": seen("/", () =>
    post(ReadableStream.from([Uint16Array.of(65), new DataView(bytes("ab").buffer)]))
  ),
  "a Blob with a tag of its own": seen("/", () =>
    post(Object.defineProperty(new Blob(["a"]), Symbol.toStringTag, { value: "Own" }))
  ),
  "a symbol": refused("/", () => post(Symbol())),
  "a referrer of another origin": seen("/", () => ({ referrer: "http://b.test/page?q#part" })),
  "a referrer of the same origin": (fetch, url) => view(fetch(url, { referrer: `${url}/page?q#part` })),
  ...Object.fromEntries(
    ["origin", "unsafe-url"].map((referrerPolicy) => [
      `a referrer under the policy ${referrerPolicy}`,
      seen("/", () => ({ referrer: "http://b.test/page?q", referrerPolicy }))
    ])
  ),
  cache: seen("/", () => ({ cache: "no-store" })),
  "a Request, with its length": byRequest("/", () => post("abc")),
  "a Request with a stream": byRequest("/", () => post(streamOf("a", "b"))),
  "a Request under an init": byRequest("/", () => post("abc"), { method: "PUT", body: "de", headers: { "x-a": "1" } }),
  "a Request through a 307": byRequest("/status/307?location=/", () => post("abc")),
  "a Request as the init": (fetch, url) => fetch(`${url}/mirror`, new Request(url, post("abc"))).then((r) => r.text()),
  HEAD: seen("/", () => ({ method: "head" })),
  ...Object.fromEntries([201, 204, 205, 304, 404, 500].map((status) => [`a ${status}`, seen(`/status/${status}`)])),
  "a 999": async (fetch, url) => ({ ...(await view(fetch(`${url}/status/999`))), statusText: "" }),
  "each set-cookie": seen("/status/200?set-cookie=a=1&set-cookie=b=2"),
  gzip: seen("/gzip"),
  brotli: seen("/br"),
  ...Object.fromEntries(
    [301, 302, 303, 307, 308].map((status) => [
      `a POST through a ${status}`,
      seen(`/status/${status}?location=/next`, () => post("abc", { headers: { authorization: "t" } }))
    ])
  ),
  "a redirect to another origin": (fetch, url, other) =>
    fetch(`${url}/status/302?location=${other}`, { headers: { authorization: "t", accept: "a/b" } }).then((response) =>
      response.text()
    ),
  "a redirect with no location": seen("/status/302"),
  "redirect: manual": seen("/status/302?location=/next", () => ({ redirect: "manual" })),
  "redirect: error": refused("/status/302?location=/next", () => ({ redirect: "error" })),
  "endless redirects": refused("/loop"),
  "a stream through a 307": refused("/status/307?location=/", () => post(streamOf("a"))),
  "integrity that holds": seen("/status/200", () => ({ integrity: sha256 })),
  "integrity that does not": refused("/gzip", () => ({ integrity: sha256 })),
  "a data: URL": (fetch) => view(fetch("data:,a")),
  "a lost connection": refused("/drop"),
  "a body that is cut": refused("/cut"),
  "a body that does not decode": refused("/status/200?content-encoding=gzip"),
  "a stream that fails": refused("/", () =>
    post(new ReadableStream({ pull: (source) => source.error(new Error("no")) }))
  ),
  "a GET with a body": refused("/", () => ({ body: "a" })),
  "a stream without duplex": refused("/", () => ({ method: "POST", body: streamOf("a") })),
  "a bad method": refused("/", () => ({ method: "CONNECT" })),
  "a bad header": refused("/", () => ({ headers: { "x-a": "a\nb" } })),
  "a bad redirect mode": refused("/", () => ({ redirect: "never" })),
  "a bad signal": refused("/", () => ({ signal: 1 })),
  "a relative URL": (fetch) => failure(fetch("/a")),
  "another scheme": (fetch, url) => failure(fetch(url.replace("http", "ftp"))),
  "credentials in the URL": (fetch, url) => failure(fetch(url.replace("//", "//a:b@"))),
  "an abort before the start": refused("/", () => ({ signal: AbortSignal.abort("why") })),
  "a Request that was aborted": (fetch, url) => failure(fetch(new Request(url, { signal: AbortSignal.abort() }))),
  "a timeout signal": refused("/hang", () => ({ signal: AbortSignal.timeout(20) })),

  "an abort before the head, which the server sees": async (fetch, url, _, server) => {
    const controller = new AbortController()
    const pending = failure(fetch(`${url}/hang`, { signal: controller.signal }))
    const [, response] = await once(server, "request")
    controller.abort("why")
    return [await pending, await once(response, "close")]
  },
  "an abort during the body, which the server sees": async (fetch, url, _, server) => {
    const controller = new AbortController()
    const [[, response], { body }] = await Promise.all([
      once(server, "request"),
      fetch(`${url}/part`, { signal: controller.signal })
    ])
    const reader = body.getReader()
    await reader.read()
    const pending = failure(reader.read())
    controller.abort("why")
    return [await pending, await once(response, "close")]
  },
  "an abort before a body is read": async (fetch, url) => {
    const controller = new AbortController()
    const response = await fetch(`${url}/part`, { signal: controller.signal })
    controller.abort()
    return failure(response.text())
  },
  "a cancelled body, which the server sees": async (fetch, url, _, server) => {
    const [[, response], { body }] = await Promise.all([once(server, "request"), fetch(`${url}/part`)])
    return Promise.all([once(response, "close"), body.cancel()])
  },
  "bytes that change after the call": (fetch, url) => {
    const body = bytes("abc")
    const pending = fetch(url, post(body))
    body.fill(0)
    return view(pending)
  },
  "a Request is used once": async (fetch, url) => {
    const request = new Request(url, post("abc"))
    await view(fetch(request))
    return [request.bodyUsed, await failure(fetch(request))]
  },
  FormData: async (fetch, url) => {
    const form = new FormData()
    form.append("a", "é")
    form.append("f", new Blob(["text"], { type: "a/b" }), "n.txt")
    const back = await (await fetch(`${url}/mirror`, post(form))).formData()
    return [back.get("a"), back.get("f").name, back.get("f").type, await back.get("f").text()]
  },
  clones: async (fetch, url) => {
    const response = await fetch(`${url}/status/302?location=/next`)
    return [await Promise.all([response.clone().clone(), response].map(view)), await failure(response.text())]
  },
  "a reader with its own buffer": async (fetch, url) => {
    const reader = (await fetch(`${url}/status/200`)).body.getReader({ mode: "byob" })
    const read = () => reader.read(new Uint8Array(3))
    return [await read(), await read(), await read()]
  },
  "a response that is read while its request is written": async (fetch, url) => {
    const { readable, writable } = new TransformStream()
    const writer = writable.getWriter()
    writer.write(bytes("a"))
    const reader = (await fetch(new Request(`${url}/duplex`, post(readable)))).body.getReader()
    const first = await reader.read()
    await writer.write(bytes("b"))
    const second = await reader.read()
    await writer.close()
    return [first, second, await reader.read()]
  }
}

it.scopedLive.each(Object.keys(CASES))("%s", (name) =>
  Effect.gen(function* () {
    const { url, server } = yield* httpServer(handler)
    const other = yield* httpServer(handler)
    const pool = yield* livePool()
    const run = (fetch) => Effect.promise(() => CASES[name](fetch, url, other.url, server))
    expect(yield* run(pool.fetch)).toEqual(yield* run(fetch))
  })
)
