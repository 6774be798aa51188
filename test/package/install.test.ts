/** Installs the package outside the checkout, as a user would. */
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { inject } from "vitest"
import { httpServer } from "../support/servers.js"
import { compile, emptyApp, forVersion, linkedApp } from "./apps.js"
import { ROOT, run } from "./run.js"

const PROGRAM = `
import { HttpClient } from "@effect/platform"
import { Effect, Layer } from "effect"
import { Connection, CookieJar } from "effect-gun"
import { Http1 } from "effect-gun/http1"
import { Http2 } from "effect-gun/http2"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"

export const page = (url: string) =>
  Effect.gen(function* () {
    const api = yield* Connection.open(url, { cookies: yield* CookieJar.make })
    // @ts-expect-error The types are real, and not "any".
    api.get(1)
    return yield* (yield* api.get("/")).text
  }).pipe(Effect.scoped)

export const opened = Effect.flatMap(Connection.open("URL"), (api) => Effect.all([api.get("/"), api.awaitUp]))
export const socket = WebSocket.connect("ws://example.test")
export const mocked = Layer.provide(Layer.mergeAll(Http1.layer, Http2.layer), MockSocket.layerRoutes({ "/": "mock" }))
export const results = Effect.all([
  Effect.provide(page("URL"), NodeGun.layer),
  Effect.provide(Effect.flatMap(HttpClient.get("URL"), (response) => response.text), NodeGun.layerHttpClient()),
  Effect.provide(page("https://example.test"), mocked)
])
Effect.runPromise(results).then((pages) => console.log(pages.join()))
`

/** The README's first program, with a server of ours in place of those that it names. */
const readmeSample = (version: number, url: string) => {
  const samples = Array.from(readFileSync(join(ROOT, "README.md"), "utf8").matchAll(/^```(?:ts|js)\n(.*?)^```/gms))
  const [, code] = samples.find(([, code]) => code.includes("runPromise"))
  return (version === 4 ? code : code.replaceAll('"effect-gun/v4', '"effect-gun')).replace(/https?:\/\/[\w.:-]+/g, url)
}

const sources = {
  "a tarball": async () => inject("tarball"),
  "a git URL": async () =>
    `git+${pathToFileURL(ROOT).href.replace(/\/$/, "")}#${(await run("git", ["rev-parse", "HEAD"])).trim()}`
}

const managers = {
  npm: async (packages, app) => {
    // npm prints its warnings on the standard error.
    const install = 'npm install --no-audit --no-fund --prefer-offline --loglevel=warn "$@" 2>&1'
    const printed = await run("sh", ["-c", install, "sh", ...packages], app, 500_000)
    await run("npm", ["ls", "--all"], app)
    return printed
  },
  pnpm: (packages, app) => run(join(ROOT, "node_modules/.bin/pnpm"), ["add", "--prefer-offline", ...packages], app)
}

const NEIGHBOURS = [
  { beside: "Effect 3", packages: ["effect@3", "@effect/platform"], version: 3 },
  { beside: "Effect 4", packages: ["effect@4"], version: 4 }
]

const INSTALLS = [
  ...Object.keys(sources).flatMap((from) => NEIGHBOURS.map((others) => ({ ...others, from, manager: "npm" }))),
  ...NEIGHBOURS.map((others) => ({ ...others, from: "a tarball", manager: "pnpm" }))
]

it.scopedLive.each(INSTALLS)(
  "from $from, by $manager, beside $beside, the README's sample runs, and a program works by import and require()",
  ({ from, manager, packages, version }) =>
    Effect.gen(function* () {
      const { url } = yield* httpServer((_, response) => response.end("page"))
      const api = yield* httpServer((_, response) => response.end('{"from":"loopback"}'))
      yield* Effect.promise(async () => {
        const app = emptyApp()
        const printed = await managers[manager]([await sources[from](), ...packages], app)
        expect(printed).not.toMatch(/ERESOLVE|peer dependenc/)
        if (version === 4) {
          const lock = readFileSync(join(app, manager === "npm" ? "package-lock.json" : "pnpm-lock.yaml"), "utf8")
          expect(lock).not.toMatch(/node_modules\/(@effect\/|.+\/effect")|@effect\/platform@|\beffect@3/)
          // npm lists `prepare` for any package that does not come from a registry.
          if (from === "a tarball") expect(printed).not.toMatch(/^npm warn (?!install-scripts)/m)
        }
        writeFileSync(join(app, "readme.mjs"), readmeSample(version, api.url))
        expect(await run(process.execPath, ["readme.mjs"], app)).toContain("loopback")
        const code = forVersion(version, PROGRAM.replaceAll("URL", url))
        await compile(app, { "main.ts": code, "main.cts": code }, { verbatimModuleSyntax: false, types: [] })
        for (const main of ["out/main.js", "out/main.cjs"]) {
          expect(await run(process.execPath, [main], app)).toBe("page,page,mock\n")
        }
        const sameEffect = `const ours = require("module").createRequire(require.resolve("effect-gun/package.json"))
          ours.resolve("effect") === require.resolve("effect")`
        expect(await run(process.execPath, ["--print", sameEffect], app)).toBe("true\n")
      })
    })
)

it.each([
  { version: 4, entry: "effect-gun", cure: "needs-effect-3/on-effect-4-import-effect-gun-v4" },
  { version: 3, entry: "effect-gun/v4", cure: "needs-effect-4/on-effect-3-import-effect-gun-without-v4" }
])("importing $entry on Effect $version gives an error that names the cure", async ({ version, entry, cure }) => {
  const app = await linkedApp(version)
  for (const subpath of ["", "/node", "/ws", "/http1", "/http2", "/testing"]) {
    for (const [main, code] of [
      ["main.js", `import "effect/Effect"\nimport "${entry}${subpath}"`],
      ["main.cjs", `require("${entry}${subpath}")`]
    ]) {
      writeFileSync(join(app, main), code)
      await expect(run(process.execPath, [main], app)).rejects.toThrow(new RegExp(`Error.* imported from .*${cure}`))
    }
  }
  expect(readFileSync(join(ROOT, "docs/effect3.md"), "utf8")).toContain(cure)
})

it("on Effect 3 without @effect/platform, importing gives an error that names the cure", async () => {
  const app = emptyApp()
  await managers.npm([inject("tarball"), "effect@3"], app)
  const cure = "needs-effect-3/also-npm-install-@effect/platform"
  for (const subpath of ["", "/node", "/ws", "/http1", "/http2", "/testing"]) {
    for (const [main, code] of [
      ["main.js", `import "effect-gun${subpath}"`],
      ["main.cjs", `require("effect-gun${subpath}")`]
    ]) {
      writeFileSync(join(app, main), code)
      await expect(run(process.execPath, [main], app)).rejects.toThrow(new RegExp(`Error.* imported from .*${cure}`))
    }
  }
  expect(readFileSync(join(ROOT, "docs/effect3.md"), "utf8")).toContain(cure)
})

it("publint finds nothing wrong", async () => {
  expect(await run("npx", ["publint", "--strict", inject("tarball")])).toContain("All good")
})
