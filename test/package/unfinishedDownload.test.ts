import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { forVersion, linkedApp, VERSIONS } from "./apps.js"
import { ROOT, run } from "./run.js"

it.each(VERSIONS)("a download that release 509793d left unfinished is resumed on Effect %i", async (version) => {
  const app = await linkedApp(version)
  cpSync(join(ROOT, "test/fixtures/unfinishedDownload"), app, { recursive: true })
  const program = join(app, "download.js")
  writeFileSync(program, forVersion(version, readFileSync(program, "utf8")))

  expect(await run(process.execPath, [program], app)).toBe(`range: bytes=${10_000 - 4096}-\n`)
  const rows = readFileSync(join(app, "export.csv"), "utf8").trimEnd().split("\n")
  expect(rows.map((row) => Number.parseInt(row, 10))).toEqual([...Array(2000).keys()])
  expect(existsSync(join(app, "export.csv.gun-download"))).toBe(false)
})
