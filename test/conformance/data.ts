import { existsSync, readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"

/** The JSON files under one folder of CONFORMANCE_DIR, each with its path in that folder. */
export const readCases = <A>(folder: string): Array<readonly [name: string, content: A]> => {
  const root = process.env.CONFORMANCE_DIR
  if (!root) throw new Error("Set CONFORMANCE_DIR to the folder that holds hpack/ and http2-frames/")
  const directory = join(root, folder)
  if (!existsSync(directory)) throw new Error(`CONFORMANCE_DIR (${root}) has no ${folder}/ folder`)
  return readdirSync(directory, { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".json"))
    .sort()
    .map((name) => [name, JSON.parse(readFileSync(join(directory, name), "utf8"))])
}
