// A user's app has Effect loaded whichever client it calls, so every process has it, the peer's too.
import "effect"

export const job = JSON.parse(process.argv[2])

const [file, name] = job.client.split(".")
const open = (await import(`./${file}.js`))[name]
const run = await open(job)

/** Performs `count` operations. A client gives `run(count, lap)`, which checks each result and then calls `lap`. */
export const perform = async (count) => {
  let done = 0
  await run(count, () => done++)
  if (done !== count) throw new Error(`${done} of ${count} operations were done`)
}
