/** Installs the package outside the checkout, as a user would. */
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { tempFolder } from "../support/process.js"
import { httpServer } from "../support/servers.js"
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
export const mocked = Layer.provide(Layer.mergeAll(Http1.layer, Http2.layer, WebSocket.layer), MockSocket.layerRoutes({ "/": "mock" }))
export const results = Effect.all([
  Effect.provide(page("URL"), NodeGun.layer),
  Effect.provide(Effect.flatMap(HttpClient.get("URL"), (response) => response.text), NodeGun.layerHttpClient()),
  Effect.provide(page("https://example.test"), mocked)
])
console.log((await Effect.runPromise(results)).join())
`

const fromTarball = async (folder) =>
  join(folder, (await run("npm", ["pack", "--silent", "--pack-destination", folder])).trim().split("\n").at(-1))

const fromGit = async () =>
  `git+${pathToFileURL(ROOT).href.replace(/\/$/, "")}#${(await run("git", ["rev-parse", "HEAD"])).trim()}`

it.scopedLive.each([
  ["npm pack", fromTarball],
  ["a git URL", fromGit]
])("installed from %s, a TypeScript program compiles and fetches a page", ([, source]) =>
  Effect.gen(function* () {
    const { path } = yield* Effect.acquireRelease(Effect.sync(tempFolder), (made) => Effect.sync(made.remove))
    const { url } = yield* httpServer((_, response) => response.end("page"))
    yield* Effect.promise(async () => {
      writeFileSync(join(path, "package.json"), '{ "private": true, "type": "module" }')
      writeFileSync(join(path, "main.ts"), PROGRAM.replaceAll("URL", url))
      await run("npm", ["install", await source(path), "effect@3", "@effect/platform", "typescript@5"], path)
      await run(
        "npx",
        ["tsc", "--strict", "--declaration", "--skipLibCheck", "--module", "nodenext", "--target", "es2022", "main.ts"],
        path
      )
      expect(await run(process.execPath, ["main.js"], path)).toBe("page,page,mock\n")
      expect((await run("npm", ["ls", "effect", "--all", "--parseable"], path)).trim().split("\n")).toHaveLength(1)
    })
  })
)

it("publint finds nothing wrong", async () => {
  expect(await run("npx", ["publint", "--strict"])).toContain("All good")
})
