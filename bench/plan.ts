/** Turns the command line into groups of rows that share their rounds. Each row gets `jobs`, by side and version. */
import { resolve } from "node:path"
import { ROOT } from "./app.js"
import { ROWS } from "./rows.js"

export const PAIRS = 3

/** The jobs of a row, under names such as `ours4` and `peer3`. */
export const jobsOf = (row, flags) => {
  const effects = flags.effects ?? row.effects
  const checkout = resolve(flags.build ?? ROOT)
  const { ours, ...peers } = row.sides
  const jobs = {}
  for (const effect of effects) {
    jobs[`ours${effect}`] = { ...ours, effect, checkout }
    if (flags.profile) {
      jobs[`ours${effect}`].profile = resolve(flags.profile, `${row.id}-${effect}.cpuprofile`)
      continue
    }
    if (flags.baseline && !row.isNew) jobs[`baseline${effect}`] = { ...ours, effect, checkout: resolve(flags.baseline) }
    for (const [side, job] of Object.entries(peers)) {
      jobs[`${side}${effect}`] = { ...job, effect: row.usesEffect ? effect : Math.max(...effects), checkout }
    }
  }
  return jobs
}

export const plan = (names: Array<string>, flags) => {
  const unknown = names.find((name) => !ROWS.some(({ section, id }) => name === section || name === id))
  if (unknown !== undefined) throw new Error(`"${unknown}" is no row or section: --help lists them`)
  const groups = new Map()
  for (const row of ROWS) {
    if (names.length > 0 && !names.includes(row.section) && !names.includes(row.id)) continue
    if (flags.profile && row.measure) continue
    const rounds = row.isExact || flags.profile ? 1 : (flags.pairs ?? row.rounds ?? PAIRS)
    const group = flags.profile ? row.id : (row.beside ?? row.id)
    groups.set(group, [...(groups.get(group) ?? []), { ...row, rounds, jobs: jobsOf(row, flags) }])
  }
  if (groups.size === 0) throw new Error("only a row that takes turns can be profiled")
  return [...groups.values()]
}
