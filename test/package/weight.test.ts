/** What an app does not use is neither in its bundle nor loaded. */
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { bundle, ONE_GET } from "../../bench/oneGet.js"
import { httpServer } from "../support/servers.js"
import { emptyApp, forVersion, linkedApp, VERSIONS } from "./apps.js"
import { run } from "./run.js"

/** A piece of text that only each part's own code has. */
const PARTS = {
  cookies: "getPublicSuffix",
  cache: "stale-while-revalidate",
  webSocket: "sec-websocket-accept",
  sha1: "SHA1_IV",
  testing: "ScriptError",
  recording: "startedDateTime"
}

const partsIn = (code: string) => Object.keys(PARTS).filter((part) => code.includes(PARTS[part]))

const USES_ALL = `
import { Effect } from "effect"
import { CookieJar, HttpCache, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import * as testing from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"

globalThis.kept = [testing, WebSocket]
const program = Effect.gen(function* () {
  const pool = yield* Pool.make({ cookies: yield* CookieJar.make, cache: yield* HttpCache.make() })
  console.log(yield* (yield* pool.get(process.argv[2])).text)
})
await program.pipe(Effect.scoped, Effect.provide(NodeGun.layer), Effect.runPromise)
`

/** Saves the text of every package's script that the process has compiled, as it exits. */
const SPY = `
import { Session } from "node:inspector"
const session = new Session()
session.connect()
process.on("exit", () => {
  const scripts = []
  session.on("Debugger.scriptParsed", ({ params }) => params.url.includes("node_modules") && scripts.push(params))
  session.post("Debugger.enable")
  const texts = []
  for (const { scriptId } of scripts) session.post("Debugger.getScriptSource", { scriptId }, (_, { scriptSource }) => texts.push(scriptSource))
  process.getBuiltinModule("node:fs").writeFileSync("loaded.txt", texts.join())
})
`

describe.each(VERSIONS)("on Effect %s", (version) => {
  it.scopedLive.each([
    { uses: "one GET", code: ONE_GET.ours(version), parts: [] },
    { uses: "everything", code: forVersion(version, USES_ALL), parts: Object.keys(PARTS) }
  ])("an app that uses $uses runs, and has just those parts, bundled or not", ({ code, parts }) =>
    Effect.flatMap(
      httpServer((_, response) => response.end("page")),
      ({ url }) =>
        Effect.promise(async () => {
          const app = await linkedApp(version)
          writeFileSync(join(app, "main.js"), code)
          writeFileSync(join(app, "spy.js"), SPY)
          expect(await run(process.execPath, ["--import", "./spy.js", "main.js", url], app)).toBe("page\n")
          const loaded = readFileSync(join(app, "loaded.txt"), "utf8")
          expect(partsIn(loaded)).toEqual(parts)
          // Any response may need the decoders of @exodus/bytes, so a bundle has them, but UTF-8 loads none.
          expect(loaded).not.toContain("normalizeEncoding(label) {")

          expect(partsIn(bundle(join(app, "main.js"), false).text)).toEqual(parts)
          const minified = join(emptyApp(), "main.js")
          writeFileSync(minified, bundle(join(app, "main.js")).contents)
          expect(await run(process.execPath, [minified, url])).toBe("page\n")
        })
    )
  )
})
