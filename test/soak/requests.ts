/** The mix of requests. Each gives "whole" or "cancelled", fails with the client's error, or dies of a wrong answer. */
import { Effect, Exit, Fiber, Stream } from "effect"
import { FILE } from "./server.js"

const verify = (holds: boolean, what: string) => (holds ? Effect.void : Effect.dieMessage(what))

const send = ({ api, base }, id: number, method: "get" | "post", path: string, status: number, options = {}) =>
  Effect.tap(api[method](base + path, { ...options, headers: { ...options.headers, "x-id": `${id}` } }), (response) =>
    verify(
      response.status === status && response.headers.get("x-id") === `${id}`,
      `got status ${response.status}, for request ${response.headers.get("x-id")}`
    )
  )

const expectText = (request, expected: string) =>
  Effect.flatMap(
    Effect.flatMap(request, (response) => response.text),
    (text) => Effect.as(verify(text === expected, "got another body"), "whole")
  )

const get = (client, id) => expectText(send(client, id, "get", "/small", 200), `small ${id}`)

const post = (client, id, random) => {
  const body = `${id}.`.repeat(random.int(1, 200))
  return expectText(send(client, id, "post", "/echo", 200, { body }), body)
}

const upload = (client, id, random) => {
  const pieces = Array.from({ length: random.int(1, 4) }, (_, at) => `${id}.${at}.`.repeat(random.int(1, 100)))
  const body = Stream.fromIterable(pieces).pipe(Stream.rechunk(1))
  return expectText(send(client, id, "post", "/echo", 200, { body }), pieces.join(""))
}

const range = (client, id, random) => {
  const start = random.int(0, FILE.length / 2)
  const end = start + random.int(1, FILE.length / 4)
  const request = send(client, id, "get", "/file.bin", 206, { headers: { range: `bytes=${start}-${end - 1}` } })
  return { request, expected: FILE.subarray(start, end) }
}

const download = (client, id, random) => {
  const { request, expected } = range(client, id, random)
  return Effect.flatMap(
    Effect.flatMap(request, (response) => Stream.runCollect(response.stream)),
    (pieces) => Effect.as(verify(Buffer.concat([...pieces]).equals(expected), "got other bytes"), "whole")
  )
}

const cancel = (client, id, random) =>
  Effect.flatMap(range(client, id, random).request, (response) => Effect.as(response.cancel, "cancelled"))

const nextTurn = Effect.async((resume) => void setImmediate(resume, Effect.void))

/** Interrupts another kind of request wherever it has got to: queued, written, half read or done. */
const interrupt = (client, id, random) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.fork(random.pick([get, post, upload, download])(client, id, random))
    yield* Effect.repeatN(nextTurn, random.int(0, 2))
    const exit = yield* Fiber.interrupt(fiber)
    return Exit.isInterrupted(exit) ? "cancelled" : yield* exit
  })

/** One entry for each request in a hundred. */
export const MIX = [
  [get, 78],
  [post, 14],
  [upload, 3],
  [download, 3],
  [cancel, 1],
  [interrupt, 1]
].flatMap(([kind, share]) => Array(share).fill(kind))
