/** The rules that every loop shares, and the one list of credentials. */
import { inspect } from "node:util"
import { expect, it } from "@effect/vitest"
import { Effect, Schedule } from "effect"
import { ConnectionError, DownError, StreamError, TimeoutError } from "effect-gun"
import { advance, begin, bodyOf, servedPool } from "../../../test/support/mock.js"
import { endsFeed, isIll, isPermanent, isTransient, shouldRetry } from "../src/internal/transport/policy/table.js"

const RULES = {
  get: (error) => shouldRetry(error, true),
  post: (error) => shouldRetry(error, false),
  download: isTransient,
  feed: (error) => !endsFeed(error),
  connection: (error) => !isPermanent(error),
  ill: isIll
}

it.each([
  [ConnectionError, "Refused", { unprocessed: true }, "get post download feed connection ill"],
  [ConnectionError, "Unreachable", { unprocessed: true, blocked: true }, ""],
  [ConnectionError, "Certificate", { unprocessed: true }, "ill"],
  [DownError, "Lost", {}, "get download feed connection ill"],
  [DownError, "GoAway", { unprocessed: true, code: 0 }, "get post download feed connection"],
  [TimeoutError, "Response", {}, "get download feed connection ill"],
  [TimeoutError, "Queue", { unprocessed: true }, "get post download feed connection"],
  [StreamError, "RequestBody", {}, "feed connection"],
  [StreamError, "Limit", {}, "connection"],
  [StreamError, "Limit", { unprocessed: true }, "get post feed connection"]
])("the table's row %#", (Kind, reason, fields, expected) => {
  const error = new Kind({ reason, message: "", unprocessed: false, ...fields })
  expect(
    Object.keys(RULES)
      .filter((name) => RULES[name](error))
      .join(" ")
  ).toBe(expected)
})

it.scoped("QUERY is retried, as it is idempotent", () =>
  Effect.gen(function* () {
    let count = 0
    const pool = yield* servedPool(() => (++count === 1 ? { status: 503 } : "found"), {
      retryRequests: Schedule.recurs(1)
    })
    expect(yield* bodyOf(pool.request({ method: "QUERY", url: "/", body: "q=1" }))).toBe("found")
  })
)

it.scoped.each([
  ["/a", "/a?key=a%20b&v=1"],
  ["/a?page=2&key=a+b&v=1", "/a?page=2&key=a+b&v=1"],
  ["?v=1#key=a%20b", "/?v=1&key=a%20b"],
  ["/a?v=2", "/a?v=2&key=a%20b&v=1"]
])("a base URL's query is added to %s once", ([target, expected]) =>
  Effect.gen(function* () {
    const pool = yield* servedPool(({ path }) => path, { baseUrl: "http://a.test/?key=a%20b&v=1" })
    expect(yield* bodyOf(pool.get(target))).toBe(expected)
  })
)

it.scoped("a printed error hides what a redirect would drop, and the query of any URL", () =>
  Effect.gen(function* () {
    const hidden = {
      "x-jwt": "hush",
      dpop: "hush",
      x_otp: "hush",
      "x-upstream": "Bearer hush",
      location: "https://user:hush@b.test/next?sig=hush",
      link: '</items?key=hush>; rel="next"'
    }
    const shown = { "x-ratelimit-remaining-tokens": "shown-1", "idempotency-key": "shown-2" }
    const pool = yield* servedPool(() => ({ status: 401, headers: { ...hidden, ...shown } }))
    const error = yield* Effect.flip(pool.get("/", { failOnStatus: true }))
    for (const printed of [inspect(error, { depth: 6 }), JSON.stringify(error)]) expect(printed).not.toContain("hush")
    expect(JSON.stringify(error.headers)).toMatch(/b\.test\/next.*shown-1.*shown-2/)
  })
)
it.scoped("a request's Retry-After date counts from the server's own Date", () =>
  Effect.gen(function* () {
    let count = 0
    const headers = { date: "Mon, 01 Jan 2001 00:00:00 GMT", "retry-after": "Mon, 01 Jan 2001 00:00:02 GMT" }
    const pool = yield* servedPool(() => (++count === 1 ? { status: 503, headers } : "ok"), {
      retryRequests: Schedule.recurs(1)
    })
    const body = yield* begin(bodyOf(pool.get("/")))
    yield* advance(1999)
    expect(count).toBe(1)
    yield* advance(1)
    expect(yield* body).toBe("ok")
  })
)
