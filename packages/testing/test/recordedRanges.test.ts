/** Bodies that come in ranges, whose credentials can be known only from what came before. */
import { mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import { Effect, Schedule } from "effect"
import { NodeFile } from "effect-gun/node"
import { BREAKS } from "../src/internal/response.js"
import { record, replay } from "./recordingRig.js"
import { textOf, URL } from "./rig.js"

const TABLE = "name,password\nada,hunter2hunter2\nbob,hunter2hunter3\n"
const OBJECT = '{"name":"ada","password":"hunter2hunter2","n":[{"secret":"hunter2hunter3"}]}'
const CLEAN = TABLE.replace("password", "username")
const BINARY = `PK\x03\x04${"\0\x01".repeat(20)}`

/** Serves ranges. Each answer uses up one of `cuts`, and is cut there. */
const serving =
  (text, headers, cuts = []) =>
  (request) => {
    const bytes = Buffer.from(text)
    const [, first, last] = /(\d+)-(\d*)/.exec(request.headers.get("range") ?? "") ?? []
    const [from, to] = [Number(first ?? 0), last ? Number(last) + 1 : bytes.length]
    const range = first && { "content-range": `bytes ${from}-${to - 1}/${bytes.length}` }
    const cut = cuts.shift()
    const answer = { status: first ? 206 : 200, headers: { etag: '"1"', ...headers, ...range } }
    return cut === undefined
      ? { ...answer, body: bytes.subarray(from, to) }
      : { ...answer, body: bytes.subarray(from, cut), [BREAKS]: "midway" }
  }

const ranges = (...all) =>
  function* (pool) {
    for (const range of all) yield* textOf(pool.get(URL, { headers: { range: `bytes=${range}` } }))
  }

const textsOf = (har) => har.log.entries.map(({ response }) => response.content.text)

it.effect.each([
  ["text/csv", TABLE, ["14-"]],
  ["text/csv", TABLE, ["0-13", "14-"]],
  ["text/csv", TABLE, ["14-", "0-13"]],
  ["text/csv", TABLE, ["0-3", "14-"]],
  ["application/json", OBJECT, ["26-"]],
  ["application/json", OBJECT, ["0-25", "26-"]],
  ["application/octet-stream", OBJECT, ["0-25", "26-"]]
])("no secret of %s %j is recorded from the ranges %j", ([type, text, asked]) =>
  Effect.map(record(serving(text, { "content-type": type }), ranges(...asked)), (har) =>
    expect(JSON.stringify(har)).not.toContain("hunter")
  )
)

it.effect.each([
  ["a HEAD", (pool) => pool.head(URL)],
  ["another body with its etag", (pool) => pool.get(URL, { query: { rows: 0 } })]
])("%s does not show that a range has no secret", ([, first]) => {
  const [empty, full] = ["name,city\n", TABLE].map((text) => serving(text, { "content-type": "text/csv" }))
  const routes = (request) => (request.path.includes("?") ? empty : full)(request)
  const asking = function* (pool) {
    yield* textOf(first(pool))
    yield* ranges("0-13", "14-")(pool)
  }
  return Effect.map(record(routes, asking), (har) => expect(JSON.stringify(har)).not.toContain("hunter"))
})

it.effect("a whole body with no secret shows that its ranges have none", () => {
  const asking = function* (pool) {
    yield* textOf(pool.get(URL))
    yield* ranges("14-")(pool)
  }
  return Effect.map(record(serving(CLEAN, { "content-type": "text/csv" }), asking), (har) =>
    expect(textsOf(har)).toEqual([CLEAN, CLEAN.slice(14)])
  )
})

it.effect("the parts of a multipart range are left out", () => {
  const body = "--b\r\ncontent-type: text/csv\r\ncontent-range: bytes 14-32/52\r\n\r\nada,hunter2hunter2\n\r\n--b--\r\n"
  const answer = { status: 206, headers: { "content-type": "multipart/byteranges; boundary=b" }, body }
  return Effect.map(record({ "/": answer }, ranges("14-32,60-")), (har) => expect(textsOf(har)).toEqual([""]))
})

it.effect.each([
  ["text/csv", ["14-", "0-13"], [CLEAN.slice(14), CLEAN.slice(0, 14)], CLEAN],
  ["application/zip", ["14-"], [btoa(BINARY.slice(14))], BINARY]
])("with no secret, %s is kept in the ranges %j", ([type, asked, texts, body]) =>
  Effect.map(record(serving(body, { "content-type": type }), ranges(...asked)), (har) =>
    expect(textsOf(har)).toEqual(texts)
  )
)

it.effect("ranges that differ where they overlap are not joined", () => {
  const [old, next] = [CLEAN, TABLE].map((text) => serving(text, { "content-type": "text/csv" }))
  const routes = (request) => (request.headers.get("range") === "bytes=0-13" ? old : next)(request)
  return Effect.map(record(routes, ranges("0-13", "8-")), (har) =>
    expect(textsOf(har)).toEqual(["name,username\n", ""])
  )
})

// A download asks again for its last bytes, so only a long body is resumed from anywhere but its start.
const ROWS = Array.from({ length: 30_000 }, (_, id) => `${id},\n`).join("")
const tableWith = (value) => `id,password\n${ROWS}ada,${value}\n${ROWS}`
const [SECRET, HIDDEN, PLAIN] = ["hunter2hunter2", "<redacted>", ""].map(tableWith)
const AT = SECRET.indexOf("hunter")

it.scopedLive.each([
  ["a secret before the cut", SECRET, [AT + 100_000], HIDDEN, 1],
  ["a secret across a cut", SECRET, [100_000, AT + 7], HIDDEN, 1],
  ["a secret after the cut", SECRET, [100_000], HIDDEN, 1],
  ["no secret", PLAIN, [100_000, AT], PLAIN, 3]
])("a resumed download with %s is replayed", ([, text, cuts, expected, requests]) =>
  Effect.gen(function* () {
    const folder = mkdtempSync(join(tmpdir(), "effect-gun-"))
    yield* Effect.addFinalizer(() => Effect.sync(() => rmSync(folder, { recursive: true })))
    const download = (pool, name) => NodeFile.download(pool, URL, join(folder, name), { retry: Schedule.recurs(5) })
    const har = yield* record(serving(text, { "content-type": "text/csv" }, cuts), function* (pool) {
      yield* download(pool, "live.csv")
    })
    expect(har.log.entries.at(-1).response.headers).toContainEqual({
      name: "content-range",
      value: expect.stringMatching(/^bytes [1-9]/)
    })
    expect(JSON.stringify(har).includes("hunter")).toBe(false)
    yield* replay(har, function* (pool, server) {
      yield* download(pool, "again.csv")
      expect(readFileSync(join(folder, "again.csv")).equals(Buffer.from(expected))).toBe(true)
      expect(yield* server.requests).toHaveLength(requests)
    })
  })
)
