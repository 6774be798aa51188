/** A file server that can misbehave, and a folder to download into. */
import { randomBytes } from "node:crypto"
import { existsSync, readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect } from "@effect/vitest"
import { Effect, Schedule } from "effect"
import { NodeFile } from "effect-gun/node"
import { tempFolder } from "../../../test/support/process.js"
import { httpServer } from "../../../test/support/servers.js"
import { livePool } from "../../core/test/pools.js"

export const OVERLAP = 4096
export const OLD = randomBytes(100000)
export const NEW = randomBytes(100000)

/** Answers as a good server does, but for what `odd` changes. `cut` ends the socket after that many bytes. */
export const serving =
  ({ content = OLD, headers = { etag: '"1"' }, ranges = true, ifRange = true, most = 1e9, ...odd } = {}) =>
  (request, response) => {
    const current = !ifRange || request.headers["if-range"] === (headers.etag ?? headers["last-modified"])
    const from = ranges && current ? Number(/\d+/.exec(request.headers.range ?? "")?.[0]) : Number.NaN
    if (from >= content.length) return response.writeHead(416, { "content-range": `bytes */${content.length}` }).end()
    const partial = !Number.isNaN(from)
    const span = partial ? content.subarray(from, from + most) : content
    const body = odd.body ?? span
    const range = odd.range ?? `bytes ${from}-${from + span.length - 1}/${odd.total ?? content.length}`
    if (odd.framing === "close") response.removeHeader("transfer-encoding")
    response.writeHead(partial ? 206 : 200, {
      ...headers,
      ...(partial && { "content-range": range }),
      ...(odd.framing === undefined && { "content-length": body.length }),
      ...(odd.framing === "close" && { connection: "close" })
    })
    if (odd.stall !== undefined) response.write(body.subarray(0, odd.stall))
    else if (odd.cut === undefined) response.end(body)
    else response.write(body.subarray(0, odd.cut), () => request.socket.end())
  }

export const answering =
  (status, headers = {}, body = "") =>
  (_, response) =>
    response.writeHead(status, headers).end(body)

/** The server answers each request with the next step of `script`, and all later ones with its last. */
export const scene = (script, poolOptions?) =>
  Effect.gen(function* () {
    const requests = []
    const { url } = yield* httpServer((request, response) => {
      requests.push(request)
      script[Math.min(requests.length, script.length) - 1](request, response)
    })
    const folder = yield* Effect.acquireRelease(Effect.sync(tempFolder), ({ remove }) => Effect.sync(remove))
    const pool = yield* livePool(typeof poolOptions === "function" ? poolOptions(url) : poolOptions)
    const file = join(folder.path, "a.bin")
    const parts = `${file}.gun-download`
    const ranges = () => requests.map(({ headers }) => Number(/\d+/.exec(headers.range ?? "0")[0]))
    return {
      url,
      pool,
      file,
      parts,
      requests,
      folder: folder.path,
      download: (options?, target = `${url}/a`) =>
        NodeFile.download(pool, target, file, { retry: Schedule.recurs(3), ...options }),
      /** Where each request asked to go on, after an overlap of the usual size. */
      starts: () => ranges().map((from) => from && from + OVERLAP),
      ranges,
      leftovers: () => (existsSync(parts) ? readdirSync(parts).sort() : []),
      expectSaved: (content) => {
        expect(readFileSync(file).equals(content)).toBe(true)
        expect(readdirSync(folder.path)).toEqual(["a.bin"])
      }
    }
  })
