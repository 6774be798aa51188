/** What users stored with earlier releases opens with this one. */
import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { forVersion, linkedApp, VERSIONS } from "./apps.js"
import { ROOT, run } from "./run.js"

describe.each(VERSIONS)("on Effect %i", (version) => {
  const runFixture = async (folder, name) => {
    const app = await linkedApp(version)
    cpSync(join(ROOT, "test/fixtures", folder), app, { recursive: true })
    const program = join(app, name)
    writeFileSync(program, forVersion(version, readFileSync(program, "utf8")))
    return { app, output: await run(process.execPath, [program], app) }
  }

  it("a download that release 509793d left unfinished is resumed", async () => {
    const { app, output } = await runFixture("unfinishedDownload", "download.js")
    expect(output).toBe(`range: bytes=${10_000 - 4096}-\n`)
    const rows = readFileSync(join(app, "export.csv"), "utf8").trimEnd().split("\n")
    expect(rows.map((row) => Number.parseInt(row, 10))).toEqual([...Array(2000).keys()])
    expect(existsSync(join(app, "export.csv.gun-download"))).toBe(false)
  })

  it("the cache entries of release 68c5127 hit, and its recording replays", async () => {
    expect((await runFixture("storedData", "stored.js")).output.trimEnd().split("\n")).toEqual([
      "plain hit, ada hit, acme hit, packed hit, plain hit",
      'plain 200, ada 200, acme 200, packed 200, plain 200, {"id":7} 201'
    ])
  })
})
