/** The Redis recipe, in three processes, on Debian's redis-server. */
import { execFileSync, fork } from "node:child_process"
import { once } from "node:events"
import { rmSync } from "node:fs"
import { createServer } from "node:http"
import { afterAll, beforeAll, expect, it, vi } from "vitest"
import { platformNode4 } from "../../scripts/runtimes.js"
import { bundle, root } from "../support/bundle.js"
import { freePorts, startProcess } from "../support/process.js"

const VERSION = Number(process.env.EFFECT)
const PER_SECOND = 20
const program = `${root}node_modules/.cache/launch/redis-${process.pid}.mjs`

/** The recipe for Effect 4 imports what an app would. */
const aliases = () => [
  { find: /^.*\/sharedRedis\.js$/, replacement: `${root}examples/sharedRedis.v4.ts` },
  { find: /^effect-gun\/v4$/, replacement: "effect-gun" },
  { find: /^effect$/, replacement: "effect4" },
  { find: /^@effect\/platform-node\/(\w+)$/, replacement: `${platformNode4().path}/dist/$1.js` }
]

const arrivals: Array<number> = []
const server = createServer((request, response) => {
  arrivals.push(performance.now())
  response.setHeader("cache-control", request.url.startsWith("/kept") ? "max-age=600" : "no-store").end(request.url)
})
const workers = []
let redis: Awaited<ReturnType<typeof startProcess>>
let port: number

const startRedis = () => startProcess(["redis-server", "--bind", "127.0.0.1", "--port", `${port}`, "--save", ""], port)

const ask = async (worker, paths: Array<string>, pool = "limited") => {
  worker.send({ pool, paths })
  return (await once(worker, "message"))[0]
}

const inRedis = (...command: Array<string>) =>
  execFileSync("redis-cli", ["-h", "127.0.0.1", "-p", `${port}`, ...command], { encoding: "utf8" }).trim()

beforeAll(async () => {
  ;[port] = await freePorts(1)
  redis = await startRedis()
  await once(server.listen(0, "127.0.0.1"), "listening")
  await bundle(`${root}test/interop/redisWorker.ts`, VERSION, program, VERSION === 4 ? aliases() : [])
  const args = [`http://127.0.0.1:${server.address().port}`, `${port}`, `${PER_SECOND}`]
  for (let count = 0; count < 3; count++) workers.push(fork(program, args, { execArgv: [], stdio: "ignore" }))
  await Promise.all(workers.map((worker) => once(worker, "message")))
})

afterAll(async () => {
  for (const worker of workers) worker.kill()
  server.close()
  await redis?.stop()
  rmSync(program, { force: true })
})

it("three processes stay within one limit", async () => {
  const began = performance.now()
  const paths = (worker: number) => Array.from({ length: 20 }, (_, n) => `/${worker}/${n}`)
  const outcomes = await Promise.all(workers.map((worker, at) => ask(worker, paths(at))))
  expect(outcomes).toEqual(workers.map((_, at) => paths(at).map((path) => `fetched ${path}`)))
  // A busy machine can only make a request later, so none may come before its turn. Redis counts in whole milliseconds.
  expect(arrivals.filter((time, turn) => time - began < (turn * 1000) / PER_SECOND - 2)).toEqual([])
  expect(arrivals).toHaveLength(60)
})

it("they use each other's entries, which expire in Redis", async () => {
  expect(await ask(workers[0], ["/kept"])).toEqual(["fetched /kept"])
  await vi.waitFor(() => expect(inRedis("keys", "*http*:????????????????????????????????*")).not.toBe(""), 10_000)
  const before = arrivals.length
  expect([await ask(workers[1], ["/kept"]), await ask(workers[2], ["/kept"])]).toEqual([["hit /kept"], ["hit /kept"]])
  expect(arrivals).toHaveLength(before)
  const [key] = inRedis("keys", "*http*:????????????????????????????????*").split("\n")
  expect(Number(inRedis("pttl", key))).toBeGreaterThan(0)
})

it("while Redis is down, take is a Dependency and the cache only misses, and then both recover", async () => {
  await redis.stop()
  const before = arrivals.length
  expect(await ask(workers[0], ["/a", "/b"])).toEqual(Array(2).fill("Dependency rateLimit.take true"))
  expect(arrivals).toHaveLength(before)
  expect(await ask(workers[1], ["/kept"], "unlimited")).toEqual(["fetched /kept"])

  redis = await startRedis()
  await vi.waitFor(async () => expect(await ask(workers[0], ["/kept/2"])).toEqual(["hit /kept/2"]), 60_000)
  await vi.waitFor(async () => expect(await ask(workers[1], ["/kept/2"])).toEqual(["hit /kept/2"]), 60_000)
})
