/** What a server gives out, an app sends back, and often under another name. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { record, replay } from "./recordingRig.js"
import { textOf, URL } from "./rig.js"

const jsonOf = (request) => Effect.flatMap(request, (response) => response.json)

it.effect.each([
  ["nextPageToken", "pageToken"],
  ["NextContinuationToken", "continuation-token"],
  ["nextSyncToken", "syncToken"],
  ["newStartPageToken", "pageToken"]
])("a listing that gives %s and takes %s is replayed", ([given, taken]) =>
  Effect.gen(function* () {
    const routes = { "/": ({ query }) => ({ json: { [given]: `${query.get(taken) ?? ""}p` } }) }
    const app = function* (pool) {
      let cursor: string | undefined
      for (const expected of ["p", "pp", "ppp"]) {
        cursor = (yield* jsonOf(pool.get(URL, { query: { [taken]: cursor } })))[given]
        expect(cursor).toBe(expected)
      }
    }
    yield* replay(yield* record(routes, app), app)
  })
)

it.effect.each([
  ["a path", (id) => ({ url: `${URL}/use/:id`, params: { id } })],
  ["a query", (id) => ({ query: { a: 1, id, b: 2 } })],
  ["a header", (id) => ({ headers: { "x-upload": id } })],
  ["a form", (id) => ({ form: { a: 1, id } })],
  ["JSON", (id) => ({ json: { cursor: { id } } })],
  ["JSON in JSON", (id) => ({ json: { arg: JSON.stringify({ id }) } })]
])("a hidden value that comes back in %s is hidden there, and is replayed", ([, place]) =>
  Effect.gen(function* () {
    let [given, used] = [0, 0]
    const use = () => `use ${++used}`
    const routes = {
      "/start": () => ({ json: { upload_token: `hunter2/hunter2+${++given}==` } }),
      "/use": use,
      "/use/:id": use
    }
    const app = function* (pool) {
      for (const expected of ["use 1", "use 2"]) {
        const { upload_token } = yield* jsonOf(pool.post(`${URL}/start`))
        expect(yield* textOf(pool.request({ method: "PUT", url: `${URL}/use`, ...place(upload_token) }))).toBe(expected)
      }
    }
    const har = yield* record(routes, app)
    expect(JSON.stringify(har)).not.toContain("hunter2")
    yield* replay(har, app)
  })
)

it.effect.each([
  ["a bare key", (id) => ({ key: id })],
  ["a value that is also shown", (id) => ({ id, sessionId: id })]
])("%s still tells requests apart", ([, item]) =>
  Effect.gen(function* () {
    const ids = ["0123456789abcdef-1", "0123456789abcdef-2"]
    const routes = { "/": { json: ids.map(item) }, "/files/:id": ({ params }) => params.id.slice(-1) }
    const app = (order) =>
      function* (pool) {
        yield* textOf(pool.get(URL))
        for (const id of order) expect(yield* textOf(pool.get(`${URL}/files/${id}`))).toBe(id.slice(-1))
      }
    yield* replay(yield* record(routes, app(ids)), app([...ids].reverse()))
  })
)
