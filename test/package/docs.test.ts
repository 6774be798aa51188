import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { expect, it } from "vitest"
import { ROOT, run } from "./run.js"

const pages = [
  "README.md",
  ...readdirSync(join(ROOT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`)
]
const read = (page) => readFileSync(join(ROOT, page), "utf8")

it("every code sample compiles against the built package", async () => {
  // Inside the checkout, "effect-gun" resolves to this package.
  const folder = join(ROOT, "dist", "samples")
  rmSync(folder, { recursive: true, force: true })
  mkdirSync(folder, { recursive: true })
  const samples = pages.flatMap((page) =>
    Array.from(read(page).matchAll(/^```(?:ts|typescript|js)\n(.*?)^```/gms), ([, code], at) => [
      `${page.replace(/\W/g, "_")}_${at}.ts`,
      code
    ])
  )
  for (const [name, code] of samples) writeFileSync(join(folder, name), code)
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({
      extends: "../../examples/tsconfig.json",
      compilerOptions: { rootDir: ".", incremental: false, tsBuildInfoFile: null },
      include: ["."]
    })
  )
  expect(samples.length).toBeGreaterThan(pages.length)
  expect(await run("npx", ["tsc", "-p", folder])).toBe("")
})

it("every link between pages leads somewhere", () => {
  const anchorsOf = (page) =>
    Array.from(read(page).matchAll(/^#+ (.*)/gm), ([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-")
    )
  const broken = pages.flatMap((page) =>
    Array.from(read(page).matchAll(/\]\(([^):]+)\)/g), ([, link]) => link).filter((link) => {
      const [file, anchor] = link.split("#")
      const target = file === "" ? page : join(dirname(page), file)
      return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor))
    })
  )
  expect(broken).toEqual([])
})
