/** Where tough-cookie would read a cookie otherwise than its server meant it. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { CookieJar } from "tough-cookie"
import { afterEach, vi } from "vitest"
import { bodyOf, servedPool } from "../../../test/support/mock.js"

afterEach(() => vi.useRealTimers())

const raw = (text) => Buffer.from(text).toString("latin1")

const site = ({ headers }) => ({
  headers: { "set-cookie": headers.get("x-set") },
  body: Buffer.from(headers.get("cookie") ?? "", "latin1")
})

const browser = (cookies = new CookieJar(), baseUrl = "http://a.test") =>
  Effect.map(servedPool(site, { cookies, baseUrl }), (pool) => ({
    set: (cookie) => bodyOf(pool.get("/", { headers: { "x-set": raw(cookie) } })),
    sent: (path = "/") => bodyOf(pool.get(path))
  }))

it.scoped("Max-Age counts from the cookie's arrival, however often it is used, and wins over Expires", () =>
  Effect.gen(function* () {
    vi.useFakeTimers({ toFake: ["Date"], now: 1_000_500 })
    const jar = new CookieJar()
    const { set, sent } = yield* browser(jar)
    yield* set("short=1; max-age = 2; Expires=Fri, 01 Jan 2100 00:00:00 GMT")
    yield* set(`long=1; Max-Age=${"9".repeat(30)}`)
    vi.setSystemTime(1_002_499)
    expect(yield* sent()).toBe("short=1; long=1")
    const restored = yield* browser(CookieJar.deserializeSync(jar.serializeSync()))
    vi.setSystemTime(1_002_500)
    expect([yield* sent(), yield* restored.sent()]).toEqual(["long=1", "long=1"])
    yield* set("long=1; Max-Age=600; Max-Age=-1")
    expect(yield* sent()).toBe("")
  })
)

it.scoped.each(["word=voilà", "word=参加", "voilà=1", "word=déjà-vu"])("%s goes back byte for byte, once", (cookie) =>
  Effect.gen(function* () {
    const { set, sent } = yield* browser()
    yield* set(`${cookie} ; Path=/`)
    yield* set(cookie)
    expect(yield* sent()).toBe(cookie)
  })
)

it.scoped.each(["/a%20b", "/caf%C3%A9", "/voilà"])("a cookie with Path=%s goes to that path alone", (path) =>
  Effect.gen(function* () {
    const { set, sent } = yield* browser()
    yield* set(`a=1; Path=${path}`)
    expect([yield* sent(`${path}/x`), yield* sent("/x")]).toEqual(["a=1", ""])
  })
)

it.scoped("a host whose name has no dot may give that name as the Domain", () =>
  Effect.gen(function* () {
    const { set, sent } = yield* browser(undefined, "http://backend")
    yield* set("a=1; Domain=backend")
    yield* set("b=1; Domain=other")
    expect(yield* sent()).toBe("a=1")
  })
)

it.scoped("text that the user put in the jar goes as UTF-8, beside a server's bytes", () =>
  Effect.gen(function* () {
    const jar = new CookieJar()
    jar.setCookieSync("own=参加", "http://a.test/")
    const { set, sent } = yield* browser(jar)
    yield* set("given=é")
    expect(yield* sent()).toBe("own=参加; given=é")
  })
)
