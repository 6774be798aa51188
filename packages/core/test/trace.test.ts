/** What the option `trace` logs, and what it hides. */
import { expect, it } from "@effect/vitest"
import { Effect, Logger, Redacted } from "effect"
import { answer, begin, connected, readHead } from "../../../test/support/mock.js"

const recorder = () => {
  const lines = []
  const logger = Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ message }) => lines.push(String(message)))
  )
  return { lines, logger }
}

it.scoped("trace logs the life of a connection, and no credential", () => {
  const { lines, logger } = recorder()
  return Effect.gen(function* () {
    const { connection, peer } = yield* connected({ trace: true }, undefined, "http://user:secret@example.test")
    const response = yield* begin(
      connection.get("/a?key=secret", { headers: { "x-odd-key": "secret", accept: "text/plain" } })
    )
    const request = yield* answer(peer, { headers: { "set-cookie": "id=secret" } })
    yield* response
    yield* connection.close
    expect(request.headers.get("authorization")).toBe(`Basic ${btoa("user:secret")}`)
    expect(lines.map((line) => line.replace("example.test:80: ", ""))).toEqual([
      "connecting",
      "up (http1)",
      "#1 > GET /a [x-odd-key: <redacted>] [accept: text/plain] [authorization: <redacted>]",
      expect.stringMatching(/^#1 < 200 GET \/a .*after 0 ms \[set-cookie: <redacted>] \[content-length: 0]$/),
      expect.stringMatching(/^#1 done GET \/a /),
      "down (the connection was closed on this side)",
      "closed"
    ])
  }).pipe(Effect.provide(logger))
})

const secret = Redacted.make("hunter2")

it.scoped.each([
  ["in a record", { headers: { "User-Agent": secret, accept: "text/plain" } }],
  [
    "among repeated values",
    {
      headers: [
        ["user-agent", "plain"],
        ["user-agent", secret],
        ["accept", "text/plain"]
      ]
    }
  ],
  ["beside a body", { method: "POST", body: "a", headers: { "content-type": secret, accept: "text/plain" } }]
])("a Redacted value %s is sent and not logged, though its name is harmless", ([, request]) => {
  const { lines, logger } = recorder()
  return Effect.gen(function* () {
    const { connection, peer } = yield* connected({ trace: true })
    yield* connection.start({ method: "GET", path: "/", ...request })
    expect(yield* readHead(peer)).toContain("hunter2")
    expect(lines.join()).toMatch(/\[(user-agent|content-type): <redacted>] \[accept: text\/plain]/)
    expect(lines.join()).not.toContain("hunter2")
  }).pipe(Effect.provide(logger))
})

it.scoped("a Redacted value stays out of the log when a forwarding proxy's headers are added", () => {
  const { lines, logger } = recorder()
  return Effect.gen(function* () {
    const proxy = { url: "http://proxy.test", forward: true, headers: { "proxy-odd": secret } }
    const { connection, peer } = yield* connected({ trace: true, proxy })
    yield* begin(connection.get("/", { headers: { "user-agent": secret } }))
    expect(yield* readHead(peer)).toContain("user-agent: hunter2")
    expect(lines.join()).toContain("[user-agent: <redacted>]")
    expect(lines.join()).not.toContain("hunter2")
  }).pipe(Effect.provide(logger))
})
