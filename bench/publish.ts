/** Writes saved results into the docs, between `<!-- bench:NAME -->` and `<!-- /bench -->`. */
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { ROOT } from "./app.js"
import { jobsOf, PAIRS } from "./plan.js"
import { TABLES, table } from "./report.js"
import { ROWS } from "./rows.js"

const PAGES = ["docs/performance.md", "README.md"]
const MARKED = /(<!-- bench:(\w+) -->\n).*?(<!-- \/bench -->)/gs

/** Whether a result has every job of a row, in as many rounds as it asks for. */
export const covers = (result, { jobs, rounds }): boolean =>
  result !== undefined && result.rounds.length >= rounds && Object.keys(jobs).every((job) => job in result.rounds[0])

/** Gives a page with its marked parts filled in. It refuses results that are not those of one whole run. */
export const fill = (page: string, results): string => {
  const lacking = ROWS.filter(
    (row) => !covers(results[row.id], { jobs: jobsOf(row, {}), rounds: row.isExact ? 1 : PAIRS })
  )
  if (lacking.length > 0) throw new Error(`these rows lack ${PAIRS} pairs: ${lacking.map(({ id }) => id).join(" ")}`)
  const runs = new Set(ROWS.map(({ id }) => `build ${results[id].build} (${results[id].setting})`))
  if (runs.size > 1) throw new Error(`the results are of several runs: ${[...runs].join(", ")}`)
  return page.replace(MARKED, (_, start, name, end) => {
    const text = name === "setting" ? results[ROWS[0].id].setting : table(results, TABLES[name])
    return `${start}\n${text}\n\n${end}`
  })
}

export const publish = (results): void => {
  for (const page of PAGES.map((name) => join(ROOT, name)))
    writeFileSync(page, fill(readFileSync(page, "utf8"), results))
}
