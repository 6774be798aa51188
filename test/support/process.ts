/** Runs a Debian server on loopback, from a temporary folder. */
import { spawn } from "node:child_process"
import { randomInt } from "node:crypto"
import { createSocket } from "node:dgram"
import { once } from "node:events"
import { chmodSync, mkdtempSync, rmSync } from "node:fs"
import * as net from "node:net"
import { tmpdir } from "node:os"
import { delimiter, join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"

/** Below the ports that a system hands out by itself, to a listener on port 0 or to an outgoing connection. */
const PORTS = { first: 12_000, count: 4000 }

const succeeds = (event: Promise<unknown>) =>
  event.then(
    () => true,
    () => false
  )

/** Holding the UDP port of the same number keeps other test processes off a TCP port, while nothing listens on it. */
const reserve = async (port: number) => {
  const lock = createSocket("udp4").unref()
  const server = net.createServer()
  const free =
    (await succeeds(once(lock.bind(port, "127.0.0.1"), "listening"))) &&
    (await succeeds(once(server.listen(port, "127.0.0.1"), "listening")))
  await once((free ? server : lock).close(), "close")
  return free
}

/** Distinct loopback ports that are free, and that no other test is given while this process runs. */
export const freePorts = async (count: number) => {
  const ports: Array<number> = []
  const start = randomInt(PORTS.count)
  for (let step = 0; ports.length < count; step++) {
    if (step === PORTS.count) throw new Error(`fewer than ${count} ports are free from ${PORTS.first} on`)
    const port = PORTS.first + ((start + step) % PORTS.count)
    if (await reserve(port)) ports.push(port)
  }
  return ports
}

/** A folder that a server can read after it has dropped its privileges. */
export const tempFolder = () => {
  const path = mkdtempSync(join(tmpdir(), "effect-gun-"))
  chmodSync(path, 0o755)
  return { path, remove: () => rmSync(path, { recursive: true, force: true }) }
}

const isListening = (port: number) =>
  new Promise((resolve) => {
    const socket = net.connect(port, "127.0.0.1")
    socket.on("error", () => resolve(false))
    socket.on("connect", () => {
      socket.destroy()
      resolve(true)
    })
  })

/** Waits until each port refuses connections. */
export const untilRefused = async (ports: Array<number>) => {
  for (const port of ports) while (await isListening(port)) await sleep(5)
}

/** Starts a command, and waits until it listens on `port`. `stop` ends it and its children. */
export const startProcess = async (command: Array<string>, port: number) => {
  const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` }
  const child = spawn(command[0], command.slice(1), { env, detached: true, stdio: ["ignore", "ignore", "pipe"] })
  let log = ""
  let running = true
  child.stderr.on("data", (text) => {
    log = (log + text).slice(-4000)
  })
  const exited = new Promise((resolve) => {
    child.on("error", (error) => {
      log += error.message
      resolve(undefined)
    })
    child.on("close", resolve)
  }).then(() => {
    running = false
    process.off("exit", kill)
  })
  const signal = (name: string) => {
    try {
      if (running) process.kill(-child.pid, name)
    } catch {
      // It has just exited.
    }
  }
  const kill = () => signal("SIGKILL")
  process.on("exit", kill)

  for (let tries = 0; !(await isListening(port)); tries++) {
    if (!running || tries === 1000) {
      kill()
      throw new Error(`${command.join(" ")} did not start: ${log}`)
    }
    await sleep(20)
  }
  return {
    pid: child.pid,
    stop: async (name = "SIGKILL") => {
      signal(name)
      await exited
    }
  }
}
