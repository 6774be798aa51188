/** Packs the package once for a whole run, into a folder outside the checkout that the run then removes. */
import { join } from "node:path"
import { tempFolder } from "../support/process.js"
import { run } from "./run.js"

export const setup = async ({ provide }) => {
  const { path, remove } = tempFolder()
  const name = (await run("npm", ["pack", "--silent", "--pack-destination", path])).trim().split("\n").at(-1)
  provide("tarball", join(path, name))
  return remove
}
