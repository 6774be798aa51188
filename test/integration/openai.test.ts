/** The `openai` SDK on `pool.fetch`, against a server on loopback. */
import { once } from "node:events"
import { buffer } from "node:stream/consumers"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import OpenAI, { toFile } from "openai"
import { livePool } from "../../packages/core/test/pools.js"
import { h2Server, httpServer } from "../support/servers.js"

const delta = (content) => `data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\n\n`

const api = async (request, response) => {
  const { url, headers } = request
  const body = new Response(await buffer(request), { headers: { "content-type": headers["content-type"] } })
  const json = (status, value) =>
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(value))
  if (url === "/v1/files") {
    const file = (await body.formData()).get("file")
    return json(200, { filename: file.name, bytes: file.size })
  }
  const { model, stream, messages } = await body.json()
  if (model === "absent") json(404, { error: { message: "no such model" } })
  else if (model === "endless") response.writeHead(200).write(delta("a"))
  else if (stream) response.writeHead(200).end(`${delta("a")}${delta("b")}data: [DONE]\n\n`)
  else if (model !== "silent") json(200, { id: headers.authorization, choices: [{ message: messages[0] }] })
}

it.scopedLive.each([
  ["HTTP/1.1", httpServer],
  ["HTTP/2", h2Server]
])("JSON, an error, a stream, an upload and aborts, over %s", ([, serve]) =>
  Effect.gen(function* () {
    const { url, server } = yield* serve(api)
    const { fetch } = yield* livePool()
    const sdk = new OpenAI({ baseURL: `${url}/v1`, apiKey: "test", maxRetries: 0, fetch })
    const messages = [{ role: "user", content: "é" }]
    const ask = (model, stream?, options?) => sdk.chat.completions.create({ model, messages, stream }, options)
    const nextClose = () => once(server, "request").then(([, response]) => once(response, "close"))

    yield* Effect.promise(async () => {
      expect(await ask("any")).toEqual({ id: "Bearer test", choices: [{ message: messages[0] }] })
      await expect(ask("absent")).rejects.toMatchObject({ status: 404, message: "404 no such model" })

      let text = ""
      for await (const chunk of await ask("any", true)) text += chunk.choices[0].delta.content
      expect(text).toBe("ab")

      const file = await toFile(Buffer.alloc(1_100_000), "data.jsonl")
      expect(await sdk.files.create({ file, purpose: "batch" })).toEqual({ filename: "data.jsonl", bytes: 1_100_000 })

      const left = nextClose()
      for await (const _ of await ask("endless", true)) break
      await left

      const controller = new AbortController()
      const aborted = nextClose()
      server.once("request", (request) => request.on("end", () => controller.abort()))
      await expect(ask("silent", false, { signal: controller.signal })).rejects.toThrow(OpenAI.APIUserAbortError)
      await aborted
    })
  })
)
