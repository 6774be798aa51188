import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { httpServer } from "../support/servers.js"
import { VERSIONS } from "./apps.js"
import { expectEveryRecipe, runRecipes } from "./recipes.js"
import { ROOT, run } from "./run.js"

const OUTPUTS = {
  restClient: /^created \{ id: 1, name: 'Ada & co' \}\nfound \[ \{ id: 1, name: 'Ada & co' \} \]\nuser 2 is undefined$/,
  payment: /^without a key: may have run .*POST \/payments.*\nwith a key: \{ paymentsSoFar: 2 \}$/,
  diskCache: /^fetched (\{ release: 7 \})\nrevalidated \1\nhit \1$/,
  oauth: /^tea, with token 1\nmilk, with token 2\nbread, with token 2\njam, with token 2$/,
  saasClient: /^2027\/1: paid 10\n2027\/2: over_limit\n2027\/3: paid 30$/,
  signing: /^4 good signatures, over accept accept-encoding content-digest content-type .*x-tenant x-time$/,
  logging:
    /^(?=.*try=).*users gave 503.*search.*\n(?=.*try=).*users gave 200.*\n(?!.*try=)(?=.*request=).*users gave 200.*$/,
  concurrencyLimit: /^at most 2 at a time$/,
  gateway: /^hello x-tenant$/,
  layerSwap: /^fetch: (\{ id: 1, name: 'Ada' \})\neffect-gun: \1$/,
  chat: /^One\ntoken\nat\na\ntime$/,
  modelGateway: /^One\ntoken\nat\na\ntime$/,
  eventFeed: /^1 One\n2 token\n3 at\n4 a\n5 time$/,
  ndjson: /^order 1: 20 euros\norder 2: 35 euros$/,
  typedFeed: /ACME 100.*GLOBEX 101.*\[Down\].*\[Up\].*ACME 102\nGLOBEX 103/s,
  jsonRpc:
    /trade 1 at 101\n.*trade 2 at 102\n.*trade 3 at 103\ntrade 4 at 104\nACME: in doubt\nGLOBEX: halted\nINITECH: bought$/s,
  upload: /^201 Year's end: report.csv, 18 bytes of text\/csv$/,
  download: /saved 65536 bytes, ending with bytes 28672-65535\/65536$/,
  sdk: /^One\ntoken\nat\na\ntime$/,
  grpc: /^.*\{ text: 'Hello, Ada', .* \}\n3 no name$/,
  recording: /^recorded: (One token at a time)\nthe file has the key: false\nreplayed: \1$/,
  connect: /^Hello, Ada, from 2 replicas\nInvalidArgument no name\nHello, Alan\nHello, Grace$/,
  mutualTls: /^http2 hello, billing\nrefused: .*not the pinned certificate/,
  companyProxy: /^the proxy is asked for 127.0.0.1:\d+\n200 hello, stranger$/,
  untrustedUrl: /^http:.*: not allowed\nhttp:..0x7f.*: not allowed\nfile:.*: no preview$/,
  docker: /^nginx running\n\{ Type: 'container', Action: 'stop' \}$/,
  outage: /stored 1.*\[Error\].*\[Up\].*stored 2/s
}

it.each(VERSIONS)("the recipes compile and run on Effect %s, with the packed package", async (version) => {
  expectEveryRecipe(await runRecipes(version), OUTPUTS)
})

it("the page of recipes lists every program in examples/", () => {
  const page = readFileSync(join(ROOT, "docs/recipes.md"), "utf8")
  const programs = readdirSync(join(ROOT, "examples")).filter((name) => name.endsWith(".ts") && name !== "tour.ts")
  expect(programs.filter((name) => !page.includes(`(../examples/${name})`))).toEqual([])
})

it("npm start runs every recipe, and exits", async () => {
  expectEveryRecipe(await run("npm", ["start", "--silent"]), OUTPUTS)
})

it.scopedLive("npm start fetches a URL", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => response.end(`you asked for ${request.url}`))
    expect(yield* Effect.promise(() => run("npm", ["start", "--silent", "--", `${url}/a?b`]))).toBe(
      "you asked for /a?b"
    )
  })
)
