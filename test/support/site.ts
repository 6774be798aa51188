/** Starts a server process on a temporary folder of files, with a certificate for loopback. */
import { mkdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { loopback } from "./certs.js"
import { startProcess, tempFolder } from "./process.js"

export interface Site {
  readonly root: string
  readonly key: string
  readonly cert: string
  /** Writes a file beside the root, and gives its path. */
  write(name: string, content: string): string
}

export type Files = Record<string, string | Uint8Array>

/** Runs the command that `prepare` gives, until it listens on `port`. `stop` ends it and removes the folder. */
export const serveSite = async (files: Files, port: number, prepare: (site: Site) => Array<string>) => {
  const folder = tempFolder()
  const write = (name: string, content: string | Uint8Array): string => {
    writeFileSync(join(folder.path, name), content)
    return join(folder.path, name)
  }
  try {
    const root = join(folder.path, "www")
    mkdirSync(root)
    for (const [name, content] of Object.entries(files)) write(join("www", name), content)
    const site = { root, write, key: write("key.pem", loopback.key), cert: write("cert.pem", loopback.cert) }
    const running = await startProcess(prepare(site), port)
    return { root, stop: () => running.stop().finally(folder.remove) }
  } catch (error) {
    folder.remove()
    throw error
  }
}

/** A server that is stopped when the Scope closes. */
export const scoped = <A extends { stop(): Promise<void> }>(start: () => Promise<A>) =>
  Effect.acquireRelease(Effect.promise(start), (running) => Effect.promise(running.stop))
