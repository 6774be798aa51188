import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule } from "effect"
import { NodeFile } from "effect-gun/node"
import { h2cServer } from "../../../test/support/servers.js"
import { open } from "./client.js"
import { answering, NEW, OLD, OVERLAP, scene, serving } from "./downloads.js"

const cut = (odd?) => serving({ cut: 40000, ...odd })
const good = serving()
const changed = { content: NEW, headers: { etag: '"2"' } }
const dated = { headers: { "last-modified": "Mon, 01 Jan 2001 00:00:00 GMT" } }
const fresh = { headers: { "last-modified": dated.headers["last-modified"], date: "Mon, 01 Jan 2001 00:00:01 GMT" } }
const weak = { headers: { etag: 'W/"1"', ...dated.headers } }
const byClose = { framing: "close" }
const bare = { ...byClose, headers: {} }
const chunked = { framing: "chunked" }
const SHORT = OLD.subarray(0, 30000)
const EMPTY = Buffer.of()
const restAs200 = (odd?) =>
  serving({
    content: OLD.subarray(40000 - OVERLAP),
    ranges: false,
    headers: { etag: '"1"', "content-range": "bytes 35904-99999/100000" },
    ...odd
  })

describe("the file is right", () => {
  it.scopedLive.each([
    ["with no cut", [good], [0]],
    ["when it is empty", [serving({ content: EMPTY })], [0], EMPTY],
    ["after two cuts", [cut(), cut(), good], [0, 40000, 75904]],
    ["after a cut before any byte", [cut({ cut: 0 }), good], [0, 0]],
    ["after a cut in a chunked body", [cut(chunked), good], [0, 40000]],
    ["after a cut and a 503", [cut(), answering(503), good], [0, 40000, 40000]],
    ["with only a date to go by", [cut(dated), serving(dated)], [0, 40000]],
    ["with a date too recent to trust", [cut(fresh), serving(fresh)], [0, 0]],
    ["with a weak etag", [cut(weak), serving(weak)], [0, 0]],
    ["with no validator", [cut({ headers: {} }), good], [0, 0]],
    ["when the server ignores ranges", [cut(), serving({ ranges: false })], [0, 40000]],
    ["when it has changed", [cut(), serving(changed)], [0, 40000], NEW],
    [
      "when it has changed, and If-Range is ignored",
      [cut(), serving({ ...changed, ifRange: false })],
      [0, 40000, 0],
      NEW
    ],
    ["when a 206 hides its etag", [cut(), serving({ ...changed, headers: {}, ifRange: false })], [0, 40000, 0], NEW],
    ["when it has shrunk, and a 416 says so", [cut(), serving({ content: SHORT })], [0, 40000, 0], SHORT],
    ["when ranges come short", [cut(), serving({ most: 25000 })], [0, 40000, 60904, 81808]],
    ["when ranges give no total", [cut(), serving({ total: "*" })], [0, 40000]],
    [
      "when nothing gives a total",
      [cut(chunked), serving({ total: "*", most: 40000 })],
      [0, 40000, 75904, 100000, 100000 + OVERLAP]
    ],
    ["when a range starts elsewhere", [cut(), serving({ range: "bytes 0-59999/100000" })], [0, 40000, 0]],
    ["when a range has another total", [cut(), serving({ total: 100001 })], [0, 40000, 0]],
    ["when a range has no end", [cut(), serving({ range: "bytes 35904-/100000" })], [0, 40000, 0]],
    [
      "when a range passes the total",
      [cut(), serving({ range: "bytes 35904-135903/*", body: NEW }), good],
      [0, 40000, 0]
    ],
    ["when a range is at odds with its length", [cut(), serving({ body: OLD }), good], [0, 40000, 0]],
    ["when a body is longer than its range", [cut(), serving({ body: OLD, ...chunked }), good], [0, 40000, 0]],
    ["when a body is shorter than its range", [cut(), serving({ body: SHORT, ...chunked }), good], [0, 40000, 0]],
    ["when a range comes as a 200", [cut(), restAs200(), good], [0, 40000, 0]],
    ["when a close cuts it, and a range comes as a 200", [cut(byClose), restAs200(byClose), good], [0, 40000, 0]],
    [
      "when a range comes as a 200 that hides it",
      [cut(), restAs200({ headers: { etag: '"1"' } }), good],
      [0, 40000, 0]
    ],
    [
      "when ranges are ignored, and a close cuts it",
      [cut(), cut({ ...byClose, ranges: false }), cut({ ...byClose, ranges: false }), good],
      [0, 40000, 40000, 40000]
    ],
    ["when a close ends it", [serving(byClose)], [0, 100000]],
    ["when a close cuts it", [cut(byClose), good], [0, 40000]],
    ["when a close cuts it before any byte", [cut({ ...byClose, cut: 0 }), good], [0, 0]],
    ["when a close ends it, and it is empty", [serving({ ...byClose, content: EMPTY })], [0, 0], EMPTY],
    ["when a close cuts a range", [cut(), cut(byClose), good], [0, 40000, 75904]],
    ["when a close ends it, and ranges are ignored", [serving({ ...byClose, ranges: false })], [0, 100000]],
    [
      "when a close cuts it, and ranges are ignored",
      [cut(byClose), serving({ ...byClose, ranges: false })],
      [0, 40000, 100000]
    ],
    [
      "when a close cuts it, and a range comes as a 200 that hides it",
      [cut(byClose), restAs200({ ...byClose, headers: { etag: '"1"' } }), good],
      [0, 40000, 0]
    ],
    ["when a close ends it, with no validator", [serving(bare)], [0, 0]],
    ["when a close ends it, with no validator and no bytes", [serving({ ...bare, content: EMPTY })], [0, 0], EMPTY],
    ["when a close cuts it, with no validator", [cut(bare), serving(bare)], [0, 0, 0]],
    ["when a close cuts it, and the next states its size", [cut(bare), good], [0, 0]],
    ["when a close cuts the body that would confirm it", [serving(bare), cut(bare), serving(bare)], [0, 0, 0]],
    ["when a close ends it, and a 503 follows", [serving(bare), answering(503), serving(bare)], [0, 0, 0, 0]],
    [
      "when a close ends it, and its coding has ended",
      [serving({ ...byClose, content: gzipSync(OLD), headers: { "content-encoding": "gzip" } })],
      [0]
    ]
  ])("%s", ([, script, starts, content = OLD]) =>
    Effect.gen(function* () {
      const site = yield* scene(script)
      expect((yield* site.download()).bytes).toBe(content.length)
      site.expectSaved(content)
      expect(site.starts()).toEqual(starts)
    })
  )
})

describe.each([
  ["the link is spent", [serving(byClose), answering(410)], 2],
  ["each body has other bytes", [serving(bare), serving({ ...bare, content: NEW })], 2],
  ["each body ends elsewhere", [serving(bare), ...[3, 2, 1].map((size) => cut({ ...bare, cut: size }))], 4]
])("when only a close ends the file, and %s", (_, script, requests) => {
  it.scopedLive("it is not saved", () =>
    Effect.gen(function* () {
      const site = yield* scene(script)
      const error = yield* Effect.flip(site.download())
      expect(error).toMatchObject({ reason: "Malformed", message: expect.stringContaining("trustClose") })
      expect([existsSync(site.file), site.requests.length]).toEqual([false, requests])
    })
  )

  it.scopedLive("trustClose saves it from one request", () =>
    Effect.gen(function* () {
      const site = yield* scene(script)
      yield* site.download({ trustClose: true })
      site.expectSaved(OLD)
      expect(site.requests).toHaveLength(1)
    })
  )
})

it.scopedLive("progress counts what was resumed, and the pool's defaults apply", () =>
  Effect.gen(function* () {
    const site = yield* scene([cut(), good], (url) => ({
      baseUrl: `${url}/v1`,
      headers: { authorization: "Bearer t", range: "bytes=5-" },
      failOnStatus: (status) => status !== 200,
      decompress: true
    }))
    const reports = []
    const onProgress = ({ bytes, total }) => Effect.sync(() => reports.push(`${bytes}/${total}`))
    const saved = yield* site.download({ onProgress, query: { n: 1 }, headers: { "x-a": "b" } }, "/a")
    expect([saved.url, saved.headers.get("etag")]).toEqual([`${site.url}/v1/a?n=1`, '"1"'])
    expect([reports[0], reports.at(-1)]).toEqual(["0/100000", "100000/100000"])
    expect(reports.filter((report) => report === "40000/100000")).toHaveLength(2)
    const common = { authorization: "Bearer t", "x-a": "b", "accept-encoding": "identity" }
    expect(site.requests.map((request) => request.headers)).toMatchObject([common, { ...common, "if-range": '"1"' }])
    expect(site.starts()).toEqual([0, 40000])
    site.expectSaved(OLD)
  })
)

it.scopedLive.each([false, true])("a body that is coded all the same is never joined (decompress: %s)", (decompress) =>
  Effect.gen(function* () {
    const coded = { content: gzipSync(OLD), headers: { etag: '"1"', "content-encoding": "gzip" } }
    const site = yield* scene([cut(coded), serving(coded)], { decompress })
    yield* site.download()
    expect(site.starts()).toEqual([0, 0])
    site.expectSaved(decompress ? OLD : coded.content)
  })
)

it.scopedLive("a refusal fails with its body, and leaves the old file and nothing else", () =>
  Effect.gen(function* () {
    for (const status of [404, 202, 302, 503]) {
      const site = yield* scene([answering(status, { location: "/b" }, "not here")])
      writeFileSync(site.file, NEW)
      const error = yield* Effect.flip(site.download({ maxRedirects: 0 }))
      expect([error.reason, error.status, error.body, site.requests.length]).toEqual([
        "Rejected",
        status,
        "not here",
        1
      ])
      expect(error.message.includes("maxRedirects")).toBe(status === 302)
      site.expectSaved(NEW)
    }
  })
)

it.scopedLive.each([
  ["a late start", "bytes 70000-99999/100000"],
  ["no way to get the rest", "bytes 0-29999/100000"]
])("a 206 that was not asked for, with %s, is Malformed", ([, range]) =>
  Effect.gen(function* () {
    const site = yield* scene([answering(206, { "content-range": range }, SHORT)])
    expect((yield* Effect.flip(site.download())).reason).toBe("Malformed")
    expect(readdirSync(site.folder)).toEqual([])
  })
)

it.scopedLive("a server whose every answer is a part of another version is not asked for ever", () =>
  Effect.gen(function* () {
    let etag = 0
    const site = yield* scene([
      (_, response) =>
        response.writeHead(206, { etag: `"${etag++}"`, "content-range": "bytes 0-29999/100000" }).end(SHORT)
    ])
    expect((yield* Effect.flip(site.download())).reason).toBe("Malformed")
    expect(site.starts()).toEqual([0, 30000, 0, 30000, 0])
  })
)

it.scopedLive("the retries are bounded, the old file stays, and a later call goes on", () =>
  Effect.gen(function* () {
    const site = yield* scene([...Array(3).fill(cut({ cut: 10000 })), answering(503), good])
    writeFileSync(site.file, NEW)
    expect((yield* Effect.flip(site.download({ retry: Schedule.recurs(2) })))._tag).toBe("DownError")
    expect((yield* Effect.flip(site.download())).status).toBe(503)
    expect(readFileSync(site.file)).toEqual(NEW)
    yield* site.download()
    expect(site.starts()).toEqual([0, 10000, 15904, 21808, 21808])
    site.expectSaved(OLD)
  })
)

it.scopedLive("it gives up on a Retry-After of over a minute", () =>
  Effect.gen(function* () {
    const site = yield* scene([cut(), answering(429, { "retry-after": "61" })])
    expect((yield* Effect.flip(site.download())).status).toBe(429)
    expect(site.starts()).toEqual([0, 40000])
  })
)

it.scopedLive.each([
  ["the pool's timeout", { timeout: 300 }, {}],
  ["the pool's streamTimeout", { timeout: false, streamTimeout: 100 }, {}],
  ["its own timeout", { timeout: false, streamTimeout: "1 hour" }, { timeout: 300 }]
])("a silent server counts as a cut after %s", ([, poolOptions, options]) =>
  Effect.gen(function* () {
    const site = yield* scene([serving({ stall: 40000 }), good], poolOptions)
    yield* site.download({ ...options, retry: undefined })
    expect(site.starts().at(-1)).toBe(40000)
    site.expectSaved(OLD)
  })
)

it.scopedLive("a redirect is followed again for the rest, and may sign its link anew", () =>
  Effect.gen(function* () {
    const to = (location) => answering(302, { location })
    const script = [to("/b?sig=1"), cut(), to("/b?sig=2"), cut(), to("/c"), serving({ content: NEW }), good]
    const site = yield* scene(script)
    yield* site.download({ maxRedirects: 1 })
    expect(site.starts()).toEqual([0, 0, 40000, 40000, 75904, 75904, 0])
    site.expectSaved(OLD)
  })
)

it.scopedLive("a later call for another URL starts over, though the etag is the same", () =>
  Effect.gen(function* () {
    const site = yield* scene([cut(), serving({ content: NEW })])
    yield* Effect.flip(site.download({ retry: false, query: { v: 1 } }))
    expect(existsSync(site.file)).toBe(false)
    yield* site.download({ query: { v: 2 } })
    expect(site.starts()).toEqual([0, 0])
    site.expectSaved(NEW)
  })
)

it.scopedLive("on a connection, it resumes after an HTTP/2 reset", () =>
  Effect.gen(function* () {
    const site = yield* scene([good])
    let reset: () => void
    const { url } = yield* h2cServer((request, response) => {
      reset = () => request.stream.destroy(new Error("reset"))
      serving(request.headers.range ? {} : { stall: 40000 })(request, response)
    })
    const seen = []
    const onProgress = ({ bytes }) => Effect.sync(() => bytes === 40000 && seen.push(bytes) === 1 && reset())
    const connection = yield* open(url, { protocols: ["http2"] })
    yield* NodeFile.download(connection, "/a", site.file, { onProgress, retry: Schedule.recurs(1) })
    expect(seen).toEqual([40000, 40000])
    site.expectSaved(OLD)
  })
)
