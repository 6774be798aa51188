/** Turns results into Markdown tables, and into lines for following a run. */
import { ROWS } from "./rows.js"

export const median = (values: Array<number>) => {
  const sorted = [...values].sort((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}

const figure = (value: number) => Number(value.toPrecision(3)).toLocaleString("en-US")

const middle = (rounds, job: string, key = "value") => median(rounds.map((round) => round[job][key]))

const ratios = (rounds, over: string, under: string) => rounds.map((round) => round[over].value / round[under].value)

/** The median of the rounds' own ratios, as `format` shows it, in a column for each version. */
const byVersion = (format) =>
  [3, 4].map((effect) => ({
    name: `Effect ${effect}`,
    job: `ours${effect}`,
    cell: (rounds, row) => format(rounds, `ours${effect}`, `peer${effect}`, row)
  }))

const advantage = byVersion((rounds, ours, peer) => `${median(ratios(rounds, peer, ours)).toFixed(2)}x`)
const growth = byVersion((rounds, ours, peer) => `${median(ratios(rounds, ours, peer)).toFixed(1)}x`)
const added = byVersion((rounds, ours, peer) => {
  const percent = Math.round((median(ratios(rounds, ours, peer)) - 1) * 100)
  return `${percent < 0 ? "" : "+"}${percent}%`
})
const amounts = byVersion(
  (rounds, ours, peer, { unit }) => `${figure(middle(rounds, ours))} (${figure(middle(rounds, peer))}) ${unit}`
)

/** A column for each side, for the rows that have figures of their own. */
const bySide = (peers: Record<string, string>, format) =>
  Object.entries({ ours3: "Effect 3", ours4: "Effect 4", ...peers }).map(([job, name]) => ({
    name,
    job,
    cell: (rounds) => format((key: string) => middle(rounds, job, key))
  }))

const inSections =
  (...sections: Array<string>) =>
  ({ section }) =>
    sections.includes(section)

const HEADLINES = [
  "get",
  "json-h2",
  "fetch",
  "layer",
  "everything",
  "stream",
  "download",
  "upload",
  "events",
  "ws-large",
  "ws-feed"
]

/** By the name that marks a table's place in a page. */
export const TABLES = {
  headlines: { head: ["workload", "peer"], has: ({ id }) => HEADLINES.includes(id), columns: advantage },
  common: { head: ["workload", "peer"], has: inSections("common"), columns: advantage },
  more: { head: ["workload", "peer"], has: inSections("more", "features"), columns: advantage },
  options: { head: ["option", "through"], has: inSections("options"), columns: added },
  growth: { head: ["ten times the work"], has: inSections("growth"), columns: growth },
  footprint: { head: ["ours (peer's)", "peer"], has: inSections("footprint"), columns: amounts },
  fleet: {
    head: ["failures, p99, load"],
    has: inSections("fleet"),
    columns: bySide(
      { undici4: "undici", haproxy4: "HAProxy" },
      (of) => `${of("failed")}, ${of("p99").toFixed(0)} ms, ${of("load").toFixed(1)}x`
    )
  },
  overload: {
    head: ["capacity used, heap before and after"],
    has: inSections("overload"),
    columns: bySide(
      { undici4: "undici" },
      (of) => `${(of("share") * 100).toFixed(0)}%, ${of("heapBefore").toFixed(0)} to ${of("heap").toFixed(0)} MiB`
    )
  },
  explore: {
    head: ["`MockSocket.explore`"],
    has: inSections("explore"),
    columns: bySide({}, (of) => `${of("seconds").toFixed(1)} s`)
  }
}

const line = (cells: Array<string>) => `| ${cells.join(" | ")} |`

/** Rows and columns that have no result are left out. */
export const table = (results, { head, has, columns }): string => {
  const rows = ROWS.filter((row) => has(row) && row.id in results)
  const isIn = (row, { job }) => job in results[row.id].rounds[0]
  const shown = columns.filter((column) => rows.some((row) => isIn(row, column)))
  const names = [...head, ...shown.map(({ name }) => name)]
  const body = rows.map((row) => [
    ...[row.name, row.against].slice(0, head.length),
    ...shown.map((column) => (isIn(row, column) ? column.cell(results[row.id].rounds, row) : ""))
  ])
  return rows.length === 0 ? "" : [names, names.map(() => "---"), ...body].map(line).join("\n")
}

/** A line for each version of a row, with every pair's ratio and the absolute figures. */
export const details = (row, rounds): Array<string> => {
  if (row.unit === undefined) return rounds.map((round) => `${row.id}: ${JSON.stringify(round)}`)
  const amount = (job: string) => `${figure(middle(rounds, job))} ${row.unit}`
  const versions = [3, 4].filter((effect) => `ours${effect}` in rounds[0])
  return versions.map((effect) => {
    const others = ["peer", "baseline"].filter((side) => `${side}${effect}` in rounds[0])
    const compared = others.map((side) => {
      const each = ratios(rounds, `${side}${effect}`, `ours${effect}`)
      const all = each.map((ratio) => ratio.toFixed(2)).join(" ")
      return `${side} ${amount(`${side}${effect}`)}, ${median(each).toFixed(2)}x ours (${all})`
    })
    return [`${row.id} on Effect ${effect}: ours ${amount(`ours${effect}`)}`, ...compared].join("; ")
  })
}
