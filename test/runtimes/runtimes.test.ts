import { dirname } from "node:path"
import { brotliCompressSync, createGzip, gzipSync } from "node:zlib"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { bun, deno, node24 } from "../../scripts/runtimes.js"
import { run } from "../package/run.js"
import { ca } from "../support/certs.js"
import { PROXY_KINDS, startProxy } from "../support/proxies.js"
import { h2cServer, h2Server, httpServer, httpsServer } from "../support/servers.js"
import { wsServer } from "../support/webSocketServers.js"

it.each(["unit", "unit4"])("the %s suite passes on Node 24", async (project) => {
  const { path } = node24()
  const command = [
    `PATH=${dirname(path)}:${process.env.PATH}`,
    path,
    "node_modules/vitest/vitest.mjs",
    "run",
    `--project=${project}`,
    "--maxWorkers=2"
  ]
  expect(await run("env", [...command, "--reporter=dot", "--no-color"], undefined, 1_000_000)).toMatch(
    /Tests +\d+ passed/
  )
})

const BROTLI = brotliCompressSync("0123456789".repeat(200_000))

const GZIP = gzipSync("0123456789".repeat(200_000))
const FAULTY = {
  "/br/cut": BROTLI.subarray(0, -4),
  "/br/corrupt": Buffer.alloc(64, 0xff),
  "/gzip/cut": GZIP.subarray(0, GZIP.length >> 1),
  "/gzip/corrupt": Buffer.concat([GZIP.subarray(0, 10), Buffer.alloc(64, 0xff)])
}

const mirror = (request, response) => {
  if (request.url === "/payload") response.end("0123456789".repeat(200_000))
  else if (request.url === "/br") response.setHeader("content-encoding", "br").end(BROTLI)
  else if (request.url in FAULTY)
    response.setHeader("content-encoding", request.url.split("/")[1]).end(FAULTY[request.url])
  else if (request.headers["accept-encoding"])
    request.pipe(createGzip()).pipe(response.setHeader("content-encoding", "gzip"))
  else request.pipe(response)
}

it.scopedLive.each([
  ["Bun", () => [bun().path]],
  ["Deno", () => ["env", "DENO_NO_UPDATE_CHECK=1", deno().path, "run", "--allow-all", "--no-lock"]]
])("the built package works on %s", ([, command]) =>
  Effect.gen(function* () {
    const servers = yield* Effect.all({
      http: httpServer(mirror),
      https: httpsServer(mirror),
      h2c: h2cServer(mirror),
      h2: h2Server(mirror),
      ws: wsServer()
    })
    const urls = Object.fromEntries(Object.entries(servers).map(([name, { url }]) => [name, url]))
    const given = JSON.stringify({ ...urls, ca, proxy: (yield* startProxy(PROXY_KINDS[0])).hop })
    const [program, ...flags] = command()
    const lines = (yield* Effect.promise(() => run(program, [...flags, "test/runtimes/trial.js", given])))
      .trim()
      .split("\n")
    expect(lines.filter((line) => !line.endsWith(": ok"))).toEqual([])
    expect(lines).toHaveLength(15)
  })
)
