/** The rules of RFC 9111 that need no request to be sent. */
import { describe, expect, it } from "@effect/vitest"
import CachePolicy from "http-cache-semantics"
import { seeded } from "../../../test/support/seeded.js"
import { Entry } from "../src/internal/features/cache/entry.js"
import { decodeEntry, decodeIndex, encodeEntry, encodeIndex } from "../src/internal/features/cache/format.js"
import { Key } from "../src/internal/features/cache/keys.js"
import { MemoryStorage } from "../src/internal/features/cache/memory.js"
import { directivesOf, reuseOf } from "../src/internal/features/cache/reuse.js"
import { parseDate, parseExpires } from "../src/internal/http/dates.js"

const NOW = Date.UTC(2026, 0, 15, 12)

const dated = (seconds) => new Date(NOW + seconds * 1000).toUTCString()

const entryOf = (headers, { status = 200, shared = false, delay = 0 } = {}) =>
  new Entry(
    { status, protocol: "http1", fields: Object.entries(headers).flat(), requestTime: NOW - delay, responseTime: NOW },
    shared
  )

describe("dates", () => {
  const time = Date.UTC(2050, 7, 8, 2, 1, 18)

  it.each([
    "Mon, 08 Aug 2050 02:01:18 GMT",
    "MON, 08 AUG 2050 02:01:18 gmt",
    "Mon, 8 Aug 2050 02:01:18 GMT",
    "Monday, 08-Aug-50 02:01:18 GMT",
    "Mon Aug  8 02:01:18 2050"
  ])("%s is read anywhere", (text) => {
    expect([parseDate(text, NOW), parseExpires(text, NOW)]).toEqual([time, time])
  })

  it.each([
    "Mon, 08 Aug 2050 02:01:18 UTC",
    "Mon, 08 Aug 2050 02:01:18 +0000",
    "Mon, 08-Aug-2050 02:01:18 GMT",
    "Mon 08  Aug 50 2:01:18 GMT",
    "Mon, 08 Aug 2050 02:01:18 GMT, Tue, 09 Aug 2050 02:01:18 GMT"
  ])("%s is read, but not as an Expires", (text) => {
    expect([parseDate(text, NOW), parseExpires(text, NOW)]).toEqual([time, Number.NaN])
  })

  it.each([
    "",
    "0",
    "-1",
    "2050",
    "Mon, 31 Feb 2050 02:01:18 GMT",
    "Mon, 08 Anf 2050 02:01:18 GMT",
    "Mon, 08 Aug 2050 24:01:18 GMT",
    "Mon, 08 Aug 2050 02:01:18 EST"
  ])("%j is no date", (text) => {
    expect([parseDate(text, NOW), parseExpires(text, NOW)]).toEqual([Number.NaN, Number.NaN])
  })

  it("two digits for a year more than 50 years ahead mean one that has passed", () => {
    expect(parseDate("Sunday, 06-Nov-94 08:49:37 GMT", NOW)).toBe(Date.UTC(1994, 10, 6, 8, 49, 37))
  })
})

describe("lifetime", () => {
  it.each([
    ["max-age=60", 60],
    ["Public,MAX-AGE=060", 60],
    ['max-age="60"', 60],
    ["public; max-age = 60", 60],
    ["public max-age=60", 60],
    ['note="a, max-age=900, \\"", max-age=60', 60],
    ["max-age=900, max-age=60", 60],
    ["max-age=99999999999999999999999", 2 ** 31],
    ["s-maxage=900, max-age=60", 60],
    ['max-age=60, no-cache="x-id"', 60],
    ["max-age=60, No-Cache", 0],
    ["max-age=-60", 0],
    ["max-age='60'", 0],
    ["max-age", 0]
  ])("%s gives %d s, whatever Expires says", (control, seconds) => {
    expect(entryOf({ "cache-control": control, expires: dated(5000) }).lifetime).toBe(seconds * 1000)
  })

  it.each([
    [{ expires: dated(60) }, 60],
    [{ expires: dated(60), date: dated(20) }, 40],
    [{ expires: dated(60), date: "soon" }, 60],
    [{ expires: dated(-60) }, 0],
    [{ expires: "0", "last-modified": dated(-1000) }, 0],
    [{ "last-modified": dated(-1000) }, 100],
    [{ "last-modified": dated(-1e8) }, 86_400],
    [{ "last-modified": dated(1000) }, 0],
    [{ "last-modified": dated(-1000), pragma: "no-cache" }, 0],
    [{}, 0]
  ])("%j gives %d s", (headers, seconds) => {
    expect(entryOf(headers).lifetime).toBe(seconds * 1000)
  })
})

it.each([
  [{}, 0, 0],
  [{ age: "30" }, 2000, 32],
  [{ age: "30, 900" }, 0, 30],
  [{ age: "-30" }, 0, 0],
  [{ age: "old" }, 0, 0],
  [{ date: dated(-50), age: "30" }, 0, 50],
  [{ date: dated(50), age: "30" }, 0, 30]
])("a response with %j that took %d ms is %d s old", (headers, delay, seconds) => {
  const entry = entryOf(headers, { delay })
  expect([entry.age(NOW), entry.age(NOW + 7000)]).toEqual([seconds * 1000, seconds * 1000 + 7000])
})

// The library reads only lower case, ignores Date in an age, and never reuses must-revalidate, so those are left out.
it("storing and freshness agree with http-cache-semantics, on what it has right", () => {
  const random = seeded(1)
  const some = (choices) => choices.filter(() => random.chance(0.25))
  const seconds = () => random.int(1, 9) * 10
  const outcomes = new Set()
  for (let round = 0; round < 3000; round++) {
    const shared = random.chance(0.5)
    const status = random.pick([200, 203, 301, 404, 410])
    const said = some([`max-age=${seconds()}`, `s-maxage=${seconds()}`, "public", "private", "no-store", "no-cache"])
    const headers = Object.fromEntries([
      ["date", dated(0)],
      ["cache-control", said.join(", ")],
      ...some([
        ["expires", dated(seconds())],
        ["last-modified", dated(-10 * seconds())],
        ["age", `${seconds()}`]
      ])
    ])
    const asked = Object.fromEntries([
      ["cache-control", some([`max-age=${seconds()}`, `min-fresh=${seconds()}`, "no-cache"]).join(", ")],
      ...some([["authorization", "Basic YTpi"]])
    ])
    let now = NOW
    const Policy = class extends CachePolicy {
      now() {
        return now
      }
    }
    const policy = new Policy({ headers: asked }, { status, headers }, { shared })
    now += seconds() * 1000 - 5000

    const entry = entryOf(headers, { status, shared })
    const fields = Object.entries(asked).flat()
    const stored = entry.isStorable(fields)
    const ours = [stored, stored && reuseOf(entry, directivesOf(fields), now) === "fresh"]
    const theirs = [policy.storable(), policy.satisfiesWithoutRevalidation({ headers: asked })]
    expect(ours, JSON.stringify({ shared, headers, asked, after: now - NOW })).toEqual(theirs)
    outcomes.add(ours.join())
  }
  expect(outcomes.size).toBe(3)
})

it("memory holds what a list in order of use would, for any order of finds, saves and invalidations", () => {
  const random = seeded(2)
  const memory = new MemoryStorage(false, 550_000)
  const body = new Uint8Array(100_000)
  let model = []
  for (let step = 0; step < 3000; step++) {
    const key = new Key(`/${random.int(0, 3)}`, `${random.int(0, 2)}`, [])
    const held = model.find((each) => each.key.url === key.url && each.key.owner === key.owner)
    const others = model.filter((each) => each !== held)
    if (random.chance(0.5)) {
      expect(memory.find(key)?.fields).toEqual(held?.entry.fields)
      if (held) model = [...others, held]
    } else if (random.chance(0.9)) {
      const entry = Object.assign(entryOf({ step: `${step}` }), { body })
      memory.save(key, entry)
      model = [...others, { key, entry }].slice(-5)
    } else {
      memory.invalidate(key.url)
      model = model.filter((each) => each.key.url !== key.url)
    }
  }
})

it.each([0, 300, 5000])("memory gives back an entry with a body of %d bytes as it was", (size) => {
  const memory = new MemoryStorage(false, 10_000)
  const key = new Key("/", "", [])
  const entry = entryOf({ etag: '"\xe9"', age: "5", empty: "", expires: dated(60) }, { delay: 30 })
  entry.body = seeded(3).bytes(size)
  memory.save(key, entry)
  expect(memory.find(key)).toEqual(entry)
})

describe("a store's values", () => {
  const entry = Object.assign(entryOf({ etag: '"\xe9"', age: "5", vary: "a" }, { delay: 30 }), {
    body: Uint8Array.of(10, 0, 255)
  })
  const value = encodeEntry("k", "g", entry)

  it("give back what was put in", () => {
    expect(decodeEntry("k", "g", value, false)).toEqual(entry)
    const index = { generation: "g", varies: [[], ["a", "b"]] }
    expect(decodeIndex("k", encodeIndex("k", index))).toEqual(index)
  })

  it("are refused when cut short, or changed in any one byte", () => {
    for (let at = 0; at < value.length; at++) {
      expect(decodeEntry("k", "g", value.subarray(0, at), false)).toBeUndefined()
      expect(decodeEntry("k", "g", value.with(at, value[at] ^ 1), false)).toBeUndefined()
    }
  })

  it("are refused under another key, generation or kind", () => {
    expect([decodeEntry("other", "g", value, false), decodeEntry("k", "other", value, false)]).toEqual([
      undefined,
      undefined
    ])
    expect(decodeIndex("k", value)).toBeUndefined()
  })
})
