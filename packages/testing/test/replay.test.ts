/** Entries in the shapes that browsers export. */
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Recording } from "effect-gun/testing"
import { replay } from "./recordingRig.js"
import { messageOf, textOf, URL, VERSIONS } from "./rig.js"

const pairs = (record) => Object.entries(record).map(([name, value]) => ({ name, value }))

const entry = (url, { headers = {}, ...response }, request = {}) => ({
  request: {
    method: "GET",
    url: url.replace(/^\//, `${URL}/`),
    headers: pairs({ ":authority": "api.test" }),
    ...request
  },
  response: { status: 200, headers: pairs(headers), ...response }
})
const harOf = (...entries) => ({ log: { version: "1.2", entries } })
const saying = (text) => ({ content: { size: text.length, text } })

const EXPORT = harOf(
  entry("data:image/png;base64,AA==", {}),
  entry("wss://api.test/feed", { status: 101 }),
  entry("/page", { status: 0, _error: "net::ERR_ABORTED" }),
  entry("/page", {
    headers: {
      ":status": "200",
      "Content-Encoding": "br",
      "Content-Length": "3",
      "Transfer-Encoding": "chunked",
      "Content-Type": "text/html; charset=iso-8859-1",
      "Set-Cookie": "a=1\nb=2",
      "X-Name": "Łódź"
    },
    ...saying("grüß")
  }),
  entry("/image", { content: { size: 2, text: "/wA=", encoding: "base64" } }),
  entry("/empty", { content: { size: 0 } }),
  entry("/moved", { status: 301, headers: { location: "/page" }, content: { size: 6 } }),
  entry("/cached", { status: 304, ...saying("kept") }),
  entry("/unsaved", { content: { size: 100 } }),
  entry("/blocked", { status: 0 }),
  entry("/search?b=2&a=x+y", saying("found")),
  entry("https://other.test:8443/page", saying("other")),
  ...["1", "2"].map((value) =>
    entry("/form", saying(value), { method: "POST", postData: { params: pairs({ value }) } })
  )
)

describe.each(VERSIONS)("over $protocol", ({ alpn }) => {
  const file = `\ufeff${JSON.stringify(EXPORT)}`

  it.effect.each([
    [EXPORT],
    [file],
    [Buffer.from(file)],
    [Buffer.from(file, "utf16le")],
    [Buffer.from(file, "utf16le").swap16()]
  ])("a browser's export is replayed (%#)", ([har]) =>
    replay(
      har,
      function* (pool) {
        const page = yield* pool.get(`${URL}/page`)
        expect([yield* page.text, page.headers.getAll("set-cookie")]).toEqual(["grüß", ["a=1", "b=2"]])
        expect([...(yield* (yield* pool.get(`${URL}/image`)).bytes)]).toEqual([255, 0])
        const texts = ["empty", "moved", "cached", "search?a=x%20y&b=2"].map((path) =>
          textOf(pool.get(`${URL}/${path}`))
        )
        expect(yield* Effect.all(texts)).toEqual(["", "grüß", "kept", "found"])
        expect(yield* textOf(pool.get("https://other.test:8443/page"))).toBe("other")
        expect(yield* textOf(pool.post(`${URL}/form`, { form: { value: "2" } }))).toBe("2")
        for (const path of ["unsaved", "blocked"]) {
          expect((yield* Effect.flip(textOf(pool.get(`${URL}/${path}`))))._tag).toMatch(/DownError|StreamError/)
        }
      },
      { alpn },
      { decompress: true }
    )
  )
})

it.effect.each([
  ["GET", `${URL}/search?a=x+y&b=secret`, `entry 11, GET ${URL}/search, which differs in the query parameter "b"`],
  ["GET", `${URL}/images`, `entry 5, GET ${URL}/image, which differs in the path`],
  ["PUT", `${URL}/image`, `entry 5, GET ${URL}/image, which differs in the method`],
  ["GET", "https://new.test/image", `entry 5, GET ${URL}/image, which differs in the host`],
  ["POST", `${URL}/form`, `entry 13, POST ${URL}/form, which differs in the field "value"`]
])("a miss fails the test, and names the nearest entry (%#)", ([method, url, nearest]) =>
  replay(EXPORT, function* (pool) {
    yield* Effect.ignore(pool[method.toLowerCase()](url, method === "POST" ? { form: { value: "secret" } } : {}))
  }).pipe(
    messageOf,
    Effect.map((message) =>
      expect([message.split(/\. The nearest is |\. Name in/)[1], message.includes("secret")]).toEqual([nearest, false])
    )
  )
)

it.each([
  [undefined, "it has no list at log.entries"],
  [{ log: {} }, "it has no list at log.entries"],
  ["./orders.har", "it is not JSON. Give the contents of a file"],
  ["C:\\My files\\orders.har", "it is not JSON. Give the contents of a file"],
  ["", "it is not JSON: it is empty"],
  ['{"log":{"entries":[', "it is not JSON: Unexpected end"],
  ['{"log":\n{"entries":[],}}', "it is not JSON: Expected double-quoted property name in JSON at position 22"],
  ["version https://git-lfs.github.com/spec/v1\noid sha256:00\n", "it is not JSON: Unexpected token"],
  [Buffer.from("\ufeff{}", "utf16le").toString(), "it seems to be UTF-16"],
  [Buffer.from('"é"', "latin1"), "it is not valid UTF-8"],
  [gzipSync("{}"), "it is compressed with gzip"],
  [Buffer.from("PK\x03\x04"), "it is a zip archive"],
  [harOf(null), "entry 1 has no method and URL"],
  [harOf(entry("/", { status: "200" })), "entry 1 has no status"],
  [harOf(entry("https://", {})), "the URL of entry 1 is not valid"],
  [harOf(entry("/", { content: { text: "a", encoding: "gzip" } })), 'a body of entry 1 is in the encoding "gzip"'],
  [harOf(entry("/", { content: { text: "zz", _isBinary: true } })), "a body of entry 1 is not the hex"],
  [harOf(entry("/", { content: { text: { id: 1 } } })), "the body of entry 1 is not a string"],
  [harOf(entry("/", { content: { text: "!", encoding: "base64" } })), "a body of entry 1 is not the base64"]
])("%j is not HAR", (har, why) => expect(() => Recording.routes(har)).toThrow(`this is not HAR: ${why}`))

const outcomeOf = (request) => Effect.orElseSucceed(textOf(request), () => "cut")

describe.each(VERSIONS)("a body of another tool's, over $protocol", ({ alpn }) => {
  const packed = gzipSync('{"id":1}')
  const chunks = (as) => JSON.stringify([packed.subarray(0, 10), packed.subarray(10)].map((it) => it.toString(as)))
  const gzip = { "content-encoding": "gzip" }
  const typed = (type) => ({ "content-type": type })

  it.live.each([
    ["is in a file beside", "cut", {}, { size: 0, _file: "0123.json" }],
    ["has an unknown size", "cut", {}, { size: -1 }],
    ["has only its content-length", "cut", { "content-length": "66" }, { size: 0 }],
    ["has only its type", "cut", typed("application/json"), { size: 0 }],
    ["has only a mimeType", "cut", {}, { mimeType: "image/png" }],
    ["was a stream that a proxy did not keep", "cut", typed("text/event-stream"), { size: 0, text: "" }],
    ["has a control character in a header", "a", { "set-cookie": "a=\x01b" }, { text: "a" }],
    ["is shorter than its size", "cut", {}, { size: 500, text: '{"rows":[1,' }],
    ["is base64 that is shorter than its size", "cut", {}, { size: 500, text: "YWI=", encoding: "base64" }],
    ["is an image saved as text", "cut", typed("image/png"), { size: 3, text: "\ufffdPN" }],
    ["was empty", "", { "content-length": "0" }, { size: -1 }],
    ["has lost its BOM", "abc", {}, { size: 6, text: "abc" }],
    ["was UTF-16", "abcdefgh", typed("text/plain; charset=utf-16"), { size: 18, text: "abcdefgh" }],
    ["is JSON that was edited", '{"id":1}', {}, { size: 500, text: '{"id":1}' }],
    ["is hex", "ab", {}, { size: 4, text: "6162", _isBinary: true }],
    ["is chunks in hex", '{"id":1}', gzip, { text: chunks("hex"), _isBinary: true }],
    ["is chunks in base64", '{"id":1}', gzip, { text: chunks("base64"), encoding: "base64" }],
    ["is still compressed", '{"id":1}', gzip, { text: packed.toString("base64"), encoding: "base64" }],
    ["only looks like chunks", '["ab"]', gzip, { text: '["ab"]' }]
  ])("that %s gives %j", ([, outcome, headers, content]) =>
    replay(
      harOf(entry("/", { headers, content })),
      function* (pool) {
        expect(yield* outcomeOf(pool.get(URL))).toBe(outcome)
      },
      { alpn }
    )
  )

  it.effect("that a redirect lacks is cut, and the redirect is still followed", () =>
    replay(
      harOf(
        entry("/old", { status: 307, headers: { location: "/new", "content-length": "20" } }, { method: "POST" }),
        entry("/new", saying("here"), { method: "POST" })
      ),
      function* (pool) {
        expect(yield* outcomeOf(pool.post(`${URL}/old`))).toBe("here")
        expect(yield* outcomeOf(pool.post(`${URL}/old`, { maxRedirects: 0 }))).toBe("cut")
      },
      { alpn }
    )
  )
})

describe("a browser's revalidation", () => {
  const revalidated = (content) =>
    entry("/", { status: 304, headers: { etag: '"1"' }, content }, { headers: pairs({ "If-None-Match": '"1"' }) })
  const get = (pool, tag?) =>
    Effect.flatMap(pool.get(URL, { headers: tag ? { "if-none-match": tag } : {} }), (response) =>
      Effect.map(response.text, (text) => [response.status, response.headers.get("content-type"), text])
    )

  it.effect("is what its page saw, unless the app has the same condition", () =>
    replay(harOf(revalidated({ size: 2, mimeType: "application/json", text: "{}" })), function* (pool) {
      expect(yield* get(pool)).toEqual([200, "application/json", "{}"])
      expect(yield* get(pool, '"0"')).toEqual([200, "application/json", "{}"])
      expect(yield* get(pool, '"1"')).toEqual([304, undefined, ""])
    })
  )

  it.effect.each([
    ['"1"', "a,b"],
    ['"0"', "cut"]
  ])("that was saved with no body, after a 200 with the tag %s, gives %s", ([etag, outcome]) =>
    replay(harOf(entry("/", { headers: { etag }, ...saying("a,b") }), revalidated({ size: 0 })), function* (pool) {
      expect([yield* outcomeOf(pool.get(URL)), yield* outcomeOf(pool.get(URL))]).toEqual(["a,b", outcome])
    })
  )

  it.effect("with no body anywhere in the file is cut", () =>
    replay(harOf(revalidated({ size: 0 })), function* (pool) {
      expect(yield* outcomeOf(pool.get(URL))).toBe("cut")
    })
  )
})

it.effect("a real credential in a browser's file chooses among entries, but a test need not have it", () => {
  const asking = (who) => ({ authorization: `Bearer ${who}` })
  const har = harOf(
    entry("/", saying("nobody")),
    ...["ada", "bob"].map((who) => entry("/", saying(who), { headers: pairs(asking(who)) }))
  )
  return replay(har, function* (pool) {
    const texts = ["bob", "fake"].map((who) => textOf(pool.get(URL, { headers: asking(who) })))
    expect(yield* Effect.all(texts)).toEqual(["bob", "ada"])
  })
})
