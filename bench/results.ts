/** Saved results: a JSON object that has `{ setting, build, rounds }` for each row. A round has each job's figures. */
import { createHash } from "node:crypto"
import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs"
import { join } from "node:path"

export const load = (file?: string) => (file && existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : {})

/** The rename keeps the earlier results whole if the run is cut off here. */
export const save = (file: string, results) => {
  writeFileSync(`${file}.part`, `${JSON.stringify(results)}\n`)
  renameSync(`${file}.part`, file)
}

/** Names the code that a checkout has built, so that a run does not go on from the results of other code. */
export const buildOf = (checkout: string): string => {
  const hash = createHash("sha256")
  const dist = join(checkout, "dist")
  for (const name of readdirSync(dist, { recursive: true }).sort()) {
    if (name.endsWith(".js")) hash.update(readFileSync(join(dist, name)))
  }
  return hash.digest("hex").slice(0, 12)
}
