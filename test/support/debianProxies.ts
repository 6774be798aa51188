/** Debian's tinyproxy and microsocks on loopback, as scoped resources that give their URL. */
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { freePorts, startProcess, tempFolder } from "./process.js"

const running = (scheme, commandFor) =>
  Effect.gen(function* () {
    const folder = yield* Effect.acquireRelease(Effect.sync(tempFolder), (made) => Effect.sync(made.remove))
    const [port] = yield* Effect.promise(() => freePorts(1))
    yield* Effect.acquireRelease(
      Effect.promise(() => startProcess(commandFor(port, folder.path), port)),
      (started) => Effect.promise(() => started.stop())
    )
    return `${scheme}://127.0.0.1:${port}`
  })

export const tinyproxy = (login?: { username: string; password: string }, rules = "") =>
  running("http", (port, folder) => {
    const config = join(folder, "tinyproxy.conf")
    const auth = login ? `BasicAuth ${login.username} ${login.password}\n` : ""
    writeFileSync(config, `Port ${port}\nListen 127.0.0.1\nAllow 127.0.0.1\nLogLevel Critical\n${auth}${rules}`)
    return ["tinyproxy", "-d", "-c", config]
  })

export const microsocks = (login?: { username: string; password: string }) =>
  running("socks5h", (port) => [
    "microsocks",
    "-i",
    "127.0.0.1",
    "-p",
    `${port}`,
    ...(login ? ["-u", login.username, "-P", login.password] : [])
  ])
