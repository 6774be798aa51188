/** What the option `trace` logs, and what it hides. */
import { expect, it } from "@effect/vitest"
import { Effect, Logger } from "effect"
import { answer, begin, connected } from "../../../test/support/mock.js"

it.scoped("trace logs the life of a connection, and no credential", () => {
  const lines = []
  const logger = Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ message }) => lines.push(String(message)))
  )
  return Effect.gen(function* () {
    const { connection, peer } = yield* connected({ trace: true }, undefined, "http://user:secret@example.test")
    const response = yield* begin(
      connection.get("/a?key=secret", { headers: { "x-odd": "secret", accept: "text/plain" } })
    )
    const request = yield* answer(peer, { headers: { "set-cookie": "id=secret" } })
    yield* response
    yield* connection.close
    expect(request.headers.get("authorization")).toBe(`Basic ${btoa("user:secret")}`)
    expect(lines.map((line) => line.replace("example.test:80: ", ""))).toEqual([
      "connecting",
      "up (http1)",
      "#1 > GET /a [x-odd: <redacted>] [accept: text/plain] [authorization: <redacted>]",
      "#1 < 200 [set-cookie: <redacted>] [content-length: 0]",
      "down (the connection was closed on this side)",
      "closed"
    ])
  }).pipe(Effect.provide(logger))
})
