import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule } from "effect"
import { httpServer } from "../../../test/support/servers.js"
import { answering, NEW, OLD, OVERLAP, scene, serving } from "./downloads.js"

const cut = (odd?) => serving({ cut: 40000, ...odd })
const good = serving()
const to = (location) => answering(302, { location })
const hangUp = (request) => request.socket.destroy()
const onRanges = (step, otherwise) => (request, response) =>
  (request.headers.range ? step : otherwise)(request, response)

/** The download's pauses take no time. The pool was made before, and keeps the real Clock. */
const hurried = (download) =>
  Effect.flatMap(Effect.clock, (clock) =>
    Effect.withClock(
      download,
      Object.create(clock, {
        sleep: { value: () => Effect.void, enumerable: true },
        currentTimeMillis: { value: clock.currentTimeMillis, enumerable: true }
      })
    )
  )

describe("another file with the same validator is not joined to the first", () => {
  const lastByteDiffers = Buffer.concat([OLD.subarray(0, 39999), Buffer.of(~OLD[39999]), NEW.subarray(40000)])

  it.scopedLive.each([
    ["after a cut", [cut(), serving({ content: NEW })], NEW],
    ["behind a redirect", [to("/b?id=1"), cut(), to("/b?id=2"), serving({ content: NEW })], NEW],
    ["if only the last byte shows it", [cut(), serving({ content: lastByteDiffers })], lastByteDiffers],
    ["after a close that cut it", [cut({ framing: "close" }), serving({ content: NEW })], NEW],
    ["between short ranges", [cut(), serving({ most: 9000 }), serving({ content: NEW })], NEW],
    ["if the first had less than an overlap", [cut({ cut: 10 }), serving({ content: NEW })], NEW]
  ])("%s", ([, script, content]) =>
    Effect.gen(function* () {
      const site = yield* scene(script)
      yield* site.download({ maxRedirects: 1 })
      site.expectSaved(content)
    })
  )
})

it.scopedLive.each([
  ["ranges", serving({ most: 3000 })],
  ["ranges without a total", serving({ most: OVERLAP, total: "*" })],
  ["cuts", cut({ cut: 3000 })]
])("%s that are no longer than the overlap shrink it, so that the download gets on", ([, short]) =>
  Effect.gen(function* () {
    const site = yield* scene([cut(), short])
    yield* hurried(site.download({ retry: undefined }))
    expect(site.ranges().slice(0, 3)).toEqual([0, 40000 - OVERLAP, 40000 - OVERLAP])
    expect(site.requests.length).toBeLessThan(50)
    site.expectSaved(OLD)
  })
)

describe("resumeKey", () => {
  it.scopedLive.each([
    ["resumes from another host", "k", "k", OLD, [40000]],
    ["does not resume under another key", "k", "l", OLD, [0]],
    ["does not resume without the key", "k", undefined, OLD, [0]],
    ["does not join two files", "k", "k", NEW, [40000, 0]]
  ])("%s", ([, first, second, content, starts]) =>
    Effect.gen(function* () {
      const site = yield* scene([cut()])
      const asked = []
      const mirror = yield* httpServer((request, response) => {
        asked.push(request.headers.range ? 40000 : 0)
        serving({ content })(request, response)
      })
      yield* Effect.flip(site.download({ retry: false, resumeKey: first }))
      yield* site.download({ resumeKey: second }, `${mirror.url}/other?signature=2`)
      expect(asked).toEqual(starts)
      site.expectSaved(content)
    })
  )

  it.scopedLive("takes over what a call without it left for the same target", () =>
    Effect.gen(function* () {
      const site = yield* scene([cut(), good])
      yield* Effect.flip(site.download({ retry: false }))
      yield* site.download({ resumeKey: "k" })
      expect(site.starts()).toEqual([0, 40000])
    })
  )
})

it.scopedLive.each([false, true])("decompress: %s overrides the pool's", (decompress) =>
  Effect.gen(function* () {
    const content = gzipSync(OLD)
    const site = yield* scene([answering(200, { "content-encoding": "gzip" }, content)], { decompress: !decompress })
    yield* site.download({ decompress })
    site.expectSaved(decompress ? OLD : content)
  })
)

describe("no answer to a range makes a leftover fail for ever", () => {
  const begunAndCut = cut({ cut: 0 })
  const garbled = (request) => request.socket.end("HTTP/1.1 2x6\r\n\r\n")

  it.scopedLive.each([
    ...[204, 304, 400, 403, 404, 412].map((status) => [status, answering(status), 0]),
    ["a garbled head", garbled, 0],
    ["a redirect to itself", to("/a"), 0],
    ...[429, 500, 501].map((status) => [status, answering(status), 1]),
    ["a closed socket", hangUp, 1],
    ["a 206 without its body", begunAndCut, 1]
  ])("%s", ([, answer, failures]) =>
    Effect.gen(function* () {
      const site = yield* scene([cut(), onRanges(answer, good)], { maxRedirects: 2 })
      yield* Effect.flip(site.download({ retry: false }))
      for (let call = 0; call < failures; call++) yield* Effect.flip(site.download())
      yield* site.download()
      site.expectSaved(OLD)
    })
  )

  it.scopedLive.each([401, 503])("a %s for the whole file too leaves the bytes for a later call", (status) =>
    Effect.gen(function* () {
      let step = cut()
      const site = yield* scene([(request, response) => step(request, response)])
      yield* Effect.flip(site.download({ retry: false }))
      step = answering(status)
      for (let call = 0; call < 3; call++) expect((yield* Effect.flip(site.download())).status).toBe(status)
      step = good
      yield* site.download()
      expect(site.starts().at(-1)).toBe(40000)
      site.expectSaved(OLD)
    })
  )
})

describe("retry", () => {
  const often = cut({ cut: 9000 })

  it.scopedLive("by default starts afresh after progress, also on a file that has changed", () =>
    Effect.gen(function* () {
      const site = yield* scene([cut({ cut: 99000 }), cut({ cut: 9000, content: NEW, headers: { etag: '"2"' } })])
      yield* hurried(site.download({ retry: undefined }))
      expect(site.requests.length).toBeGreaterThan(20)
      site.expectSaved(NEW)
    })
  )

  it.scopedLive.each([
    ["nothing more comes", [cut(), cut({ cut: 0 })]],
    ["each attempt starts over", [cut({ ranges: false })]],
    ["nothing can be resumed", [cut({ headers: {} })]]
  ])("by default ends after 10 where %s", ([, script]) =>
    Effect.gen(function* () {
      const site = yield* scene(script)
      expect((yield* Effect.flip(hurried(site.download({ retry: undefined }))))._tag).toBe("DownError")
      expect(site.requests.length).toBe(11)
    })
  )

  it.scopedLive("by default ends where the file changes faster than it comes", () =>
    Effect.gen(function* () {
      let count = 0
      const site = yield* scene([
        (request, response) => cut({ cut: 9000, headers: { etag: `"${count++ >> 1}"` } })(request, response)
      ])
      yield* Effect.flip(hurried(site.download({ retry: undefined })))
      expect(site.requests.length).toBeLessThan(25)
    })
  )

  it.scopedLive("a Schedule of the user's is not started afresh", () =>
    Effect.gen(function* () {
      const site = yield* scene([often])
      yield* Effect.flip(site.download({ retry: Schedule.recurs(4) }))
      expect(site.requests.length).toBe(5)
    })
  )
})
