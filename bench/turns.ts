/**
 * Measures CPU per operation. The clients of a round are alive together on one core and take short turns, so whatever
 * slows the machine for a while slows them all alike.
 */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { commandFor } from "./processes.js"

export const TURNS = 40
const TURN_MILLIS = 55
const LONGEST_LIFE_MILLIS = 600_000

const startClient = (job) => {
  const [command, ...args] = commandFor("takeTurns.js", job)
  const child = spawn(command, args, { stdio: ["ignore", 2, 2, "ipc"], timeout: LONGEST_LIFE_MILLIS })
  const exited = once(child, "exit")
  const answer = () =>
    Promise.race([
      once(child, "message").then(([message]) => message),
      exited.then(([code, signal]) => Promise.reject(new Error(`${job.client} ended early (${signal ?? code})`)))
    ])
  return {
    ready: answer(),
    ask: (command: string) => {
      // If the client has ended, `answer` says so.
      child.send({ command, millis: TURN_MILLIS }, () => {})
      return answer()
    },
    stop: () => {
      child.kill()
      return exited
    }
  }
}

/** Gives the figures of each job, from one fresh process for each. */
export const inTurns = async (jobs, { turns }) => {
  const clients = jobs.map(startClient)
  const askEach = async (command: string) => {
    const answers = []
    for (const client of clients) answers.push(await client.ask(command))
    return answers
  }
  const takeTurns = async () => {
    for (let turn = 0; turn < turns; turn++) await askEach("turn")
  }
  try {
    await Promise.all(clients.map(({ ready }) => ready))
    await takeTurns()
    await askEach("startCounting")
    await takeTurns()
    return await askEach("report")
  } finally {
    await Promise.all(clients.map(({ stop }) => stop()))
  }
}
