/** Draws the CPU rows that have a target as SVG: a panel for each version of Effect, with bars that start from 1x. */
import { advantages, median } from "./report.js"
import { pairsOf } from "./results.js"
import { ROWS, variantsOf } from "./rows.js"

const [LABELS, PANEL, FIGURES, TOP, BAR, ROW] = [340, 250, 70, 104, 14, 36]
const WIDTH = LABELS + 2 * (PANEL + FIGURES)
const COLOURS = { forEach: "#2a78c8", stream: "#e8a14c", other: "#8e9bab" }

const text = (x: number, y: number, words: string, attributes = "") =>
  `<text x="${x}" y="${y}" ${attributes}>${words.replaceAll("`", "")}</text>`

const box = (x: number, y: number, width: number, height: number, fill: string) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${fill}"/>`

const LEGEND = [
  box(16, 54, 14, 12, COLOURS.forEach) + text(36, 64, "forEach"),
  box(100, 54, 14, 12, COLOURS.stream) + text(120, 64, "Stream"),
  box(184, 54, 14, 12, COLOURS.other) + text(204, 64, "other rows"),
  text(290, 64, "Bars are medians, and lines are ranges.")
]

export const drawChart = (results, caption: string) => {
  const rows = ROWS.filter((row) => ["streaming", "cpu"].includes(row.section) && row.targets)
    .map((row) => ({
      row,
      bars: variantsOf(row).flatMap((variant) => {
        const pairs = pairsOf(results, row, variant)
        return pairs ? [{ ...variant, ratios: advantages(pairs) }] : []
      })
    }))
    .filter(({ bars }) => bars.length > 0)

  // The scale is logarithmic, so that half the peer's speed looks as large as twice it.
  const powers = rows.flatMap(({ bars }) => bars.flatMap(({ ratios }) => ratios)).map(Math.log2)
  const [least, most] = [Math.floor(Math.min(-1, ...powers)), Math.ceil(Math.max(1, ...powers))]
  const left = (effect: number) => LABELS + (effect - 3) * (PANEL + FIGURES)
  const x = (effect: number, ratio: number) =>
    Math.round(left(effect) + ((Math.log2(ratio) - least) / (most - least)) * PANEL)
  const bottom = TOP + rows.length * ROW

  const stripes = rows.map((_, at) => (at % 2 === 0 ? box(8, TOP + at * ROW, WIDTH - 16, ROW, "#f4f5f7") : ""))
  const grid = [3, 4].flatMap((effect) => [
    text(left(effect) + PANEL / 2, TOP - 22, `Effect ${effect}`, 'text-anchor="middle" font-weight="bold"'),
    ...Array.from({ length: most - least + 1 }, (_, at) => 2 ** (least + at)).map(
      (ratio) =>
        `<path d="M${x(effect, ratio)} ${TOP}V${bottom}" stroke="${ratio === 1 ? "#444" : "#ddd"}"/>` +
        text(x(effect, ratio), TOP - 5, ratio < 1 ? `1/${1 / ratio}` : `${ratio}x`, 'text-anchor="middle" fill="#555"')
    )
  ])
  const drawBar = (top: number, { effect, reader, ratios }) => {
    const y = top + ({ forEach: 4, stream: 6 + BAR }[reader] ?? 12)
    const [one, end] = [x(effect, 1), x(effect, median(ratios))]
    return [
      box(Math.min(one, end), y, Math.max(1, Math.abs(end - one)), BAR - 2, COLOURS[reader ?? "other"]),
      `<path d="M${x(effect, Math.min(...ratios))} ${y + 6}H${x(effect, Math.max(...ratios))}" stroke="#111"/>`,
      text(left(effect) + PANEL + 8, y + 10, `${median(ratios).toFixed(2)}x`, 'font-weight="bold"')
    ].join("")
  }
  const drawn = rows.map(({ row, bars }, at) => {
    const top = TOP + at * ROW
    const labels = text(16, top + 15, row.name) + text(16, top + 29, `vs ${row.against}`, 'font-size="11" fill="#555"')
    return labels + bars.map((bar) => drawBar(top, bar)).join("")
  })
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 12}" font-family="sans-serif" font-size="12" fill="#111">`,
    `<title>Client CPU per operation</title><rect width="100%" height="100%" fill="#fff"/>`,
    text(16, 22, "The peer's client CPU over ours: right of 1x is in our favour", 'font-size="15" font-weight="bold"'),
    text(16, 40, caption),
    ...LEGEND,
    ...stripes,
    ...grid,
    ...drawn,
    "</svg>\n"
  ].join("\n")
}
