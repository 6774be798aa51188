/** Turns pairs of measurements into Markdown tables, with a column for each variant. */
import { pairsOf } from "./results.js"
import { ROWS, variantsOf } from "./rows.js"

export const median = (values: Array<number>) => {
  const sorted = [...values].sort((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}

export const advantages = (pairs) => pairs.map(({ ours, peer }) => peer.cpu / ours.cpu)

const figure = (value: number) => Number(value.toPrecision(3)).toLocaleString("en-US")

/** The median of the pairs' ratios, and their range. */
const spread = (ratios: Array<number>) => {
  const range = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`
  return `**${median(ratios).toFixed(2)}x** (${ratios.length === 1 ? "one pair" : range})`
}

const both = (pairs, { key, unit, scale = 1 }, other = "peer") =>
  `${["ours", other].map((side) => figure(median(pairs.map((pair) => pair[side][key])) * scale)).join(" / ")} ${unit}`

const CPU = { key: "cpu", unit: "µs", peerOverOurs: true }
const RATE = { key: "rate", unit: "a second" }

/** A section's first metric is the one that its targets and the baseline are about. */
const SECTIONS = {
  streaming: { title: "the peer's CPU over ours, by reader", metrics: [CPU] },
  cpu: { title: "the peer's CPU over ours", metrics: [CPU] },
  options: { title: "CPU with an option, over that without", metrics: [{ key: "cpu", unit: "µs" }] },
  latency: {
    title: "latency with one in flight, ours over the peer's",
    metrics: [
      { key: "median", unit: "µs", label: "median" },
      { key: "p99", unit: "µs", label: "p99" }
    ]
  },
  stall: { title: "the longest event-loop delay, ours over the peer's", metrics: [{ key: "stall", unit: "ms" }] },
  import: { title: "CPU beyond Effect's, ours over the peer's", metrics: [{ key: "cpu", unit: "ms", scale: 0.001 }] },
  start: { title: "CPU from start to exit, ours over the peer's", metrics: [{ key: "cpu", unit: "ms", scale: 0.001 }] },
  size: { title: "size when minified by esbuild, ours over the peer's", metrics: [{ key: "size", unit: "KiB" }] },
  idle: { title: "memory, ours over the peer's", metrics: [{ key: "retained", unit: "KiB each" }] },
  scaling: { title: "the CPU of 10 times the work", metrics: [{ key: "cpu", unit: "µs an operation" }] },
  slowReader: {
    title: "peak RSS while a slow reader takes 1 GiB, ours over the peer's",
    metrics: [{ key: "peak", unit: "MiB", growth: true }]
  }
}

const verdict = (target, ratio: number, atLeast: boolean) => {
  if (typeof target === "string") return `target: ${target}`
  const met = atLeast ? ratio >= target : ratio <= target
  return `target ${target}x${atLeast ? "" : " at most"}: ${met ? "met" : "missed"}`
}

const describe = (row, variant: string, pairs, metric) => {
  const { key, peerOverOurs = false } = metric
  const ratios = peerOverOurs
    ? advantages(pairs)
    : pairs.map(({ ours, peer }) => (ours[key] * (row.weight ?? 1)) / peer[key])
  const target = metric === SECTIONS[row.section].metrics[0] ? row.targets?.[variant] : undefined
  const growth = () => median(pairs.map(({ ours }) => ours.peak / ours.earlyPeak)).toFixed(2)
  return [
    spread(ratios),
    both(pairs, metric),
    ...(metric.growth ? [`${growth()}x our first quarter's`] : []),
    ...(target === undefined ? [] : [verdict(target, median(ratios), peerOverOurs)])
  ]
}

const describeBaseline = (row, pairs) => {
  const [metric] = SECTIONS[row.section].metrics
  if (pairs[0].baseline === undefined) return []
  const ratios = pairs.map(({ ours, baseline }) => baseline[metric.key] / ours[metric.key])
  return [spread(ratios), both(pairs, metric, "baseline")]
}

/** One result on one line, for following a run. */
export const summary = (row, variant: string, pairs) => {
  const baseline = describeBaseline(row, pairs)
  const parts = describe(row, variant, pairs, SECTIONS[row.section].metrics[0])
  return [...parts, ...(baseline.length === 0 ? [] : ["baseline over ours", ...baseline])]
    .join("  ")
    .replaceAll("*", "")
}

export const line = (cells: Array<string>) => `| ${cells.join(" | ")} |`

/** `entries` are `{ row, metric }`, and `cell` gives the lines of one cell. What is empty is left out. */
const table = (results, title: string, entries, cell) => {
  const text = (entry, variant) => {
    const pairs = pairsOf(results, entry.row, variant)
    return pairs === undefined ? "" : cell(entry.row, variant.id, pairs, entry.metric).join("<br>")
  }
  const variants = new Map(entries.flatMap(({ row }) => variantsOf(row).map((variant) => [variant.id, variant])))
  const columns = [...variants.values()].filter((variant) => entries.some((entry) => text(entry, variant)))
  if (columns.length === 0) return []
  const head = [title, "peer", ...columns.map(({ name }) => name)]
  const body = entries
    .filter((entry) => columns.some((variant) => text(entry, variant)))
    .map((entry) => [
      [entry.row.name, entry.metric?.label].filter(Boolean).join(", "),
      entry.row.against,
      ...columns.map((variant) => text(entry, variant))
    ])
  return [[head, head.map(() => "---"), ...body].map(line).join("\n")]
}

export const report = (results, { rates, brief }) =>
  Object.entries(SECTIONS)
    .flatMap(([section, { title, metrics }]) => {
      const rows = ROWS.filter((row) => row.section === section)
      const entries = (chosen) => rows.flatMap((row) => chosen.map((metric) => ({ row, metric })))
      const rated = entries(rates && metrics[0] === CPU ? [RATE] : [])
      const cell = (row, variant, pairs, metric) =>
        describe(row, variant, pairs, metric).slice(0, brief ? 1 : undefined)
      const baseline = (row, _, pairs) => describeBaseline(row, pairs)
      return [
        ...table(results, title, entries(metrics), cell),
        ...table(results, "operations, ours over the peer's", rated, cell),
        ...table(
          results,
          `${section}: the baseline over ours, then ours / the baseline`,
          brief ? [] : entries([metrics[0]]),
          baseline
        )
      ]
    })
    .join("\n\n")
