/** Turns pairs of measurements into Markdown tables. */

export const median = (values: Array<number>) => {
  const sorted = [...values].sort((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}

const figure = (value: number) => Number(value.toPrecision(3)).toLocaleString("en-US")

const both = (pairs, metric, scale = 1) =>
  ["ours", "peer"].map((side) => figure(median(pairs.map((pair) => pair[side][metric])) * scale)).join(" / ")

/** The median of the pairs' ratios, and their range. */
const spread = (ratios: Array<number>) =>
  `**${median(ratios).toFixed(2)}x** (${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)})`

export const advantages = (pairs) => pairs.map(({ ours, peer }) => peer.cpu / ours.cpu)

const oursOverPeer = (pairs, metric, weight = 1) =>
  spread(pairs.map(({ ours, peer }) => (ours[metric] * weight) / peer[metric]))

export const TABLES = {
  cpu: {
    head: ["workload", "peer", "peer's CPU over ours", "target", "CPU µs, ours / peer", "operations/s, ours / peer"],
    cells: (row, pairs) => [
      row.against,
      spread(advantages(pairs)),
      row.target ? `${row.target.toFixed(1)}x` : "",
      both(pairs, "cpu"),
      both(pairs, "rate")
    ]
  },
  latency: {
    head: ["one in flight", "peer", "median, ours over peer's", "µs", "p99, ours over peer's", "µs"],
    cells: (row, pairs) => [
      row.against,
      oursOverPeer(pairs, "median"),
      both(pairs, "median"),
      oursOverPeer(pairs, "p99"),
      both(pairs, "p99")
    ]
  },
  idle: {
    head: ["memory", "peer", "ours over peer's", "KiB each, ours / peer"],
    cells: (row, pairs) => [row.against, oursOverPeer(pairs, "retained"), both(pairs, "retained")]
  },
  scaling: {
    head: ["10 times the work", "CPU grows by"],
    cells: (row, pairs) => [oursOverPeer(pairs, "cpu", row.ours.weight)]
  },
  slowReader: {
    head: [
      "a slow reader takes 2 GiB",
      "peer",
      "peak RSS, ours over peer's",
      "MiB, ours / peer",
      "our peak over our first quarter's"
    ],
    cells: (row, pairs) => [
      row.against,
      oursOverPeer(pairs, "peak"),
      both(pairs, "peak"),
      spread(pairs.map(({ ours }) => ours.peak / ours.earlyPeak))
    ]
  }
}

export const line = (cells: Array<string>) => `| ${cells.join(" | ")} |`
