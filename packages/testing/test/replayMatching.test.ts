/** A replay gives the answer that was recorded for that very request, or fails the test. */
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Recording } from "effect-gun/testing"
import { PartsIndex } from "../src/internal/recording/partsIndex.js"
import { ignoresNothing, partsOfEntry, partsOfRequest } from "../src/internal/recording/requestParts.js"
import { record, replay } from "./recordingRig.js"
import { messageOf, textOf, URL, withServer } from "./rig.js"

const send = (pool, requests) =>
  Effect.forEach(requests, ({ url = URL, ...options }) => textOf(pool.post(url, options)))

/** The answers count from 0. */
const recorded = (requests, more?) => {
  let count = 0
  return record(
    () => String(count++),
    function* (pool) {
      yield* send(pool, requests)
    },
    more
  )
}

const answers = (har, requests, options?) =>
  withServer(Recording.routes(har, options), {}, function* (pool) {
    return (yield* send(pool, requests)).join("")
  })

const multipart = (entries) => {
  const body = new FormData()
  for (const [name, value] of Object.entries(entries)) body.append(name, value)
  return { body }
}

describe.each([
  ["a query", 'the query parameter "amount"', (it) => ({ query: it })],
  ["JSON", 'the field "amount"', (it) => ({ json: { orders: [it] } })],
  ["a form", 'the field "amount"', (it) => ({ form: it })],
  ["a multipart form", 'the field "amount"', multipart],
  ["headers", 'the header "amount"', (it) => ({ headers: it })],
  [
    "compressed JSON",
    'the field "amount"',
    (it) => ({ headers: { "content-encoding": "gzip" }, body: gzipSync(JSON.stringify(it)) })
  ],
  [
    "XML",
    "the body",
    ({ password, amount, at }) => ({
      body: `<a><Password>${password}</Password><Amount>${amount}</Amount><At>${at}</At></a>`
    })
  ],
  [
    "GraphQL",
    'the field "query"',
    ({ password, amount, at }) => ({
      json: { query: `{ pay(password: "${password}", amount: ${amount}, at: "${at}") }` }
    })
  ]
])("in %s", (_, label, carrying) => {
  const paying = (amount, password = "real", at = "noon") => carrying({ password, amount, at })

  it.live("each value gets its own answer, whatever the credential beside it", () =>
    Effect.gen(function* () {
      const har = yield* recorded([paying("5"), paying("6")])
      expect(yield* answers(har, [paying("6", "fake"), paying("5", "fake"), paying("6", "fake")])).toBe("101")
    })
  )

  it.live("another value is a miss, even if there is only one entry", () =>
    Effect.gen(function* () {
      const message = yield* messageOf(answers(yield* recorded([paying("5")]), [paying("5000")]))
      expect(message).toContain(`which differs in ${label}`)
      expect(message).not.toContain("5000")
    })
  )

  it.live("what ignore names may differ", () =>
    Effect.gen(function* () {
      const har = yield* recorded([paying("5"), paying("6")])
      const later = [paying("6", "fake", "dusk")]
      expect(yield* messageOf(answers(har, later))).toContain("no entry matches")
      expect(yield* answers(har, later, { ignore: ["AT"] })).toBe("1")
    })
  )

  it.live("requests that only a replaced value told apart are not guessed at", () =>
    Effect.gen(function* () {
      const both = [paying("5", "ada's"), paying("5", "bob's")]
      const har = yield* recorded(both)
      expect(yield* messageOf(answers(har, [both[1]]))).toMatch(/could be entry 1 or entry 2.*"password"/i)
      expect(yield* answers(har, both, { ignore: ["password"] })).toBe("01")
      expect(yield* answers(yield* recorded(both, { options: { keep: ["password"] } }), [both[1]])).toBe("1")
    })
  )
})

it.effect.each([
  ["a field after a replaced one", { form: { token: "a" } }, { form: { token: "a", amount: "5" } }],
  ["a number for a string", { json: { id: "5" } }, { json: { id: 5 } }],
  ["another order of a list", { json: [1, 2] }, { json: [2, 1] }],
  ["a body where there was none", {}, { body: "a" }],
  ["a range where there was none", {}, { headers: { range: "bytes=5-" } }],
  ["another type", { headers: { accept: "text/csv" } }, { headers: { accept: "application/json" } }]
])("%s is a miss", ([, was, is]) =>
  Effect.gen(function* () {
    expect(yield* messageOf(answers(yield* recorded([was]), [is]))).toContain("no entry matches")
  })
)

it.effect("headers that describe the moment or the machine make no difference", () =>
  Effect.gen(function* () {
    const names = ["user-agent", "x-request-id", "idempotency-key", "x-amz-date", "x-stainless-os", "authorization"]
    const all = (value) => ({ headers: Object.fromEntries(names.map((name) => [name, value])) })
    expect(yield* answers(yield* recorded([all("a"), all("a")]), [all("b"), all("c")])).toBe("01")
  })
)

it.effect("a credential's presence, and the scheme, choose among entries", () =>
  Effect.gen(function* () {
    const requests = [{}, { headers: { authorization: "Bearer a" } }, { url: "http://api.test" }]
    expect(yield* answers(yield* recorded(requests), requests.reverse())).toBe("210")
  })
)

it.effect("an entry that has answered one key does not answer another", () =>
  Effect.gen(function* () {
    const [a, b] = ["A", "B"].map((key) => ({ query: { key } }))
    const har = yield* recorded([a])
    expect(yield* answers(har, [a, a])).toBe("00")
    expect(yield* messageOf(answers(har, [a, b]))).toMatch(/no entry is left.*the query parameter "key"/)
  })
)

it.effect("tokens that the server gives out are followed in order", () =>
  Effect.gen(function* () {
    let count = 0
    const refreshing = (token) =>
      function* (pool) {
        for (let turn = 1; turn <= 3; turn++) {
          const got = yield* (yield* pool.post(URL, { form: { refresh_token: token } })).json
          expect(got.turn).toBe(turn)
          token = got.refresh_token
        }
      }
    const har = yield* record(() => ({ json: { turn: ++count, refresh_token: `r/${count}` } }), refreshing("real"))
    yield* replay(har, refreshing("fake"))
  })
)

it.effect("a credential that is refused and renewed is replayed in order", () =>
  Effect.gen(function* () {
    const requests = ["old", "old", "new"].map((token) => ({ headers: { authorization: `Bearer ${token}` } }))
    const script = ["a", { status: 401, body: "b" }, "c"]
    const har = yield* record(
      () => script.shift(),
      function* (pool) {
        yield* send(pool, requests)
      }
    )
    expect(yield* answers(har, requests)).toBe("abc")
  })
)

it.effect("a body of which only the start was kept is matched by that", () =>
  Effect.gen(function* () {
    const [a, b, c] = ["a", "b", "c"].map((id) => ({ json: { id, text: "long ".repeat(10) } }))
    const har = yield* recorded([a, b], { options: { maxBodySize: 20 } })
    expect(yield* answers(har, [b, a])).toBe("10")
    expect(yield* messageOf(answers(har, [c]))).toContain("which differs in the body")
  })
)

it.each([
  ["paths", (id) => [`/a/${id}`, ""]],
  ["paths with a credential", (id, secret) => [`/a/${id}?key=${secret}`, ""]],
  ["JSON with a credential", (id, secret) => ["/", JSON.stringify({ id, secret })]],
  ["text between credentials", (id, secret) => ["/", `a ${secret} ${id} ${secret} b`]]
])("among a thousand %s, a request is compared with one", (_, make) => {
  const message = ([path, body]) => ({
    method: "POST",
    host: "api.test",
    url: new globalThis.URL(path, URL),
    type: "",
    body: Buffer.from(body)
  })
  const items = Array.from({ length: 1000 }, (_, id) => ({
    id,
    parts: partsOfEntry(message(make(id, "<redacted>")), false, ignoresNothing)
  }))
  const near = new PartsIndex(items).near(partsOfRequest(message(make(700, "fake")), false, ignoresNothing))
  expect(near.map(({ id }) => id)).toEqual([700])
})

it.each([{ ignore: "at" }, { ignores: [] }])("the options %j are refused", (options) =>
  expect(() => Recording.routes({ log: { entries: [] } }, options)).toThrow(Object.keys(options)[0])
)
