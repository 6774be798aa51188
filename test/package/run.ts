import { execFile } from "node:child_process"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"

export const ROOT = fileURLToPath(new URL("../..", import.meta.url))

/** Runs a command to its end, and gives its standard output. It fails unless the process exits by itself, with 0. */
export const run = (command: string, args: Array<string>, cwd = ROOT, timeout = 240_000) =>
  promisify(execFile)(command, args, { cwd, timeout, killSignal: "SIGKILL", maxBuffer: 1 << 26 }).then(
    ({ stdout }) => stdout,
    (error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`))
  )
