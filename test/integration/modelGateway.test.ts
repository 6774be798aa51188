/** The recipe of a gateway for model answers, on Effect's own server, with the openai package as its client. */
import { EventEmitter, once } from "node:events"
import { createServer } from "node:http"
import { HttpServer } from "@effect/platform"
import { NodeHttpServer } from "@effect/platform-node"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer } from "effect"
import { NodeGun } from "effect-gun/node"
import OpenAI from "openai"
import * as modelGateway from "../../examples/modelGateway.js"
import { advance } from "../support/mock.js"
import { httpServer } from "../support/servers.js"

const test = (name, body) => it.scoped(name, () => Effect.provide(Effect.gen(body), NodeGun.layer))

const token = (content) => `data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\n\n`
const begin = (response) => response.writeHead(200, { "content-type": "text/event-stream" })
const answers = (response) => begin(response).end(`${token("spare")}data: [DONE]\n\n`)

const model = (play) =>
  Effect.gen(function* () {
    const seen = new EventEmitter()
    const [asked, closed] = [once(seen, "asked"), once(seen, "closed")]
    const responses = []
    const { url } = yield* httpServer((_, response) => {
      responses.push(response.on("close", () => seen.emit("closed")))
      play(response)
      seen.emit("asked")
    })
    return { url, responses, asked: Effect.promise(() => asked), closed: Effect.promise(() => closed) }
  })

/** Asks a gateway to these models. `next` gives the next token, "ended", or the client's error. */
const askThrough = (...models) =>
  Effect.gen(function* () {
    const app = yield* modelGateway.main(models.map(({ url }) => url))
    const server = NodeHttpServer.layer(() => createServer(), { host: "127.0.0.1", port: 0 })
    const context = yield* Layer.build(Layer.provideMerge(HttpServer.serve(app), server))
    const baseURL = `http://127.0.0.1:${Context.get(context, HttpServer.HttpServer).address.port}`
    const client = new AbortController()
    yield* Effect.addFinalizer(() => Effect.sync(() => client.abort()))
    const tokens = new OpenAI({ baseURL, apiKey: "key", maxRetries: 0 }).chat.completions
      .create({ model: "any", messages: [], stream: true }, { signal: client.signal })
      .then((stream) => stream[Symbol.asyncIterator]())
    const next = () =>
      tokens
        .then((each) => each.next())
        .then(
          ({ done, value }) => (done ? "ended" : value.choices[0].delta.content),
          (error) => error.message
        )
    tokens.catch(() => {})
    return { next: Effect.promise(next), leave: () => client.abort() }
  })

test("each token is relayed as it comes, and the spare model is not asked", function* () {
  const [first, spare] = [yield* model((response) => begin(response).write(token("One"))), yield* model(answers)]
  const { next } = yield* askThrough(first, spare)
  expect(yield* next).toBe("One")
  first.responses[0].write(`${token("two")}data: [DONE]\n\n`)
  expect([yield* next, yield* next, spare.responses.length]).toEqual(["two", "ended", 0])
})

for (const [what, play] of Object.entries({
  refuses: (response) => response.writeHead(503).end(),
  "hangs up": (response) => response.destroy(),
  "ends before its first token": (response) => begin(response).end(": hm\n\n")
})) {
  test(`a model that ${what} is replaced, and with no other the client gets a 502`, function* () {
    const broken = yield* model(play)
    const { next } = yield* askThrough(broken, yield* model(answers))
    expect([yield* next, yield* next]).toEqual(["spare", "ended"])
    expect(yield* (yield* askThrough(broken)).next).toBe("502 no model answered")
  })
}

test("a model that only pings is left, while the next one answers", function* () {
  const stalled = yield* model((response) => begin(response).write(": ping\n\n"))
  const spare = yield* model((response) => begin(response).write(token("spare")))
  const { next } = yield* askThrough(stalled, spare)
  yield* stalled.asked
  // Time moves only until the gateway gives up, however long the model's headers take to reach it.
  while (!stalled.responses[0].destroyed && spare.responses.length === 0) {
    stalled.responses[0].write(": ping\n\n")
    yield* advance(100)
    yield* Effect.promise(() => new Promise(setImmediate))
  }
  expect(yield* next).toBe("spare")
  yield* stalled.closed
})

test("an answer that breaks off is an error for the client, and no other model goes on with it", function* () {
  const [first, spare] = [yield* model((response) => begin(response).end(token("One"))), yield* model(answers)]
  const { next } = yield* askThrough(first, spare)
  expect([yield* next, yield* next, spare.responses.length]).toEqual(["One", "the model's answer broke off", 0])
})

test("an answer that never stops is cut at the deadline", function* () {
  const endless = yield* model((response) => begin(response).write(token("more")))
  const { next } = yield* askThrough(endless)
  for (let seconds = 0; seconds < 120; seconds += 15) {
    if (seconds > 0) endless.responses[0].write(token("more"))
    expect(yield* next).toBe("more")
    yield* advance("15 seconds")
  }
  expect(yield* next).toBe("the model's answer broke off")
  yield* endless.closed
})

for (const [moment, start] of [
  ["before the first token", ": ping\n\n"],
  ["during the answer", token("One")]
]) {
  test(`a client that leaves ${moment} cancels the model's work`, function* () {
    const [first, spare] = [yield* model((response) => begin(response).write(start)), yield* model(answers)]
    const { next, leave } = yield* askThrough(first, spare)
    yield* moment === "during the answer" ? next : first.asked
    leave()
    yield* first.closed
    expect(spare.responses).toEqual([])
  })
}
