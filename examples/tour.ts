/** `npm start` runs this tour against local servers. `npm start -- <url>` fetches that URL. */
import { Console, Effect, Stream } from "effect"
import { Connection, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { http1Server, http2Server } from "./support/server.js"
import { program as webSocket } from "./websocket.js"

const http1 = Effect.gen(function* () {
  const api = yield* Connection.open(yield* http1Server)
  const user = yield* api.get("/users/1")
  yield* Console.log(user.status, yield* user.json)

  const echo = yield* api.post("/echo", { body: Stream.make("a streamed", " body") })
  yield* Console.log(echo.status, yield* echo.text)

  yield* api
    .post("/crash")
    .pipe(
      Effect.catchTag("DownError", (error) =>
        Console.log(`${error.message}: ${error.unprocessed ? "safe to resend" : "may have run"}`)
      )
    )
  yield* Console.log((yield* api.get("/users/1")).status, "on the same Connection, after it reconnected")
})

const http2 = Effect.gen(function* () {
  const api = yield* Connection.open(yield* http2Server, { protocols: ["http2"] })
  const fetch = (path: string) => Effect.flatMap(api.get(path), (response) => Console.log(response.status, path))
  yield* Effect.forEach(["/wait/150", "/wait/100", "/wait/0"], fetch, { concurrency: "unbounded" })

  const page = yield* api.start({ method: "GET", path: "/page" })
  yield* Stream.runForEach(page.events, (event) =>
    event._tag === "Push"
      ? Effect.flatMap(event.exchange.response, ({ text }) =>
          Effect.flatMap(text, (body) => Console.log("pushed", event.url, body))
        )
      : Effect.void
  )
})

const tour = Effect.all([
  Console.log("HTTP/1.1: requests, and a lost connection"),
  Effect.scoped(http1),
  Console.log("\nHTTP/2: three requests at once on one connection, and a push"),
  Effect.scoped(http2),
  Console.log("\nWebSocket: surviving the server's restart"),
  webSocket
])

const fetchUrl = (url: string) =>
  Effect.gen(function* () {
    const pool = yield* Pool.make({ maxRedirects: 10, decompress: true })
    const response = yield* pool.get(url)
    yield* Console.error(response.status, response.url)
    yield* Stream.runForEach(response.stream, (bytes) =>
      Effect.async((resume) => void process.stdout.write(bytes, () => resume(Effect.void)))
    )
  })

const [url] = process.argv.slice(2)
const main: Effect.Effect<unknown, Error> = Effect.provide(
  url === undefined ? tour : Effect.scoped(fetchUrl(url)),
  NodeGun.layer
)

await Effect.runPromise(
  Effect.catchAll(main, (error) => {
    process.exitCode = 1
    return Console.error(`${error.name}: ${error.message}`)
  })
)
