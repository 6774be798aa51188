/** Draws the CPU rows that have a target as an SVG bar chart. */
import { advantages, median } from "./report.js"

const [WIDTH, LEFT, RIGHT, TOP, STEP] = [880, 440, 60, 56, 28]

export const drawChart = (results, caption: string) => {
  const bars = results
    .filter(({ row }) => row.target !== undefined)
    .map(({ row, pairs }) => ({
      label: `${row.name}, vs ${row.against}`.replaceAll("`", ""),
      ratios: advantages(pairs)
    }))
  const most = Math.ceil(Math.max(...bars.flatMap(({ ratios }) => ratios)))
  const x = (ratio: number) => Math.round(LEFT + (ratio / most) * (WIDTH - LEFT - RIGHT))
  const bottom = TOP + bars.length * STEP

  const grid = Array.from({ length: most + 1 }, (_, at) => {
    const stroke = at === 1 ? "#444" : "#ddd"
    return `<path d="M${x(at)} ${TOP - 6}V${bottom}" stroke="${stroke}"/><text x="${x(at)}" y="${bottom + 16}" text-anchor="middle">${at}x</text>`
  })
  const rows = bars.map(({ label, ratios }, at) => {
    const y = TOP + at * STEP
    const ratio = median(ratios)
    const high = x(Math.max(...ratios))
    return [
      `<text x="${LEFT - 10}" y="${y + 14}" text-anchor="end">${label}</text>`,
      `<rect x="${LEFT}" y="${y}" width="${x(ratio) - LEFT}" height="20" fill="${ratio >= 1 ? "#4c9be8" : "#e8a14c"}" fill-opacity=".85"/>`,
      `<path d="M${x(Math.min(...ratios))} ${y + 10}H${high}" stroke="#111"/>`,
      `<text x="${high + 6}" y="${y + 14}" font-weight="bold">${ratio.toFixed(2)}x</text>`
    ].join("")
  })
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 28}" font-family="sans-serif" font-size="12" fill="#111">`,
    `<title>Client CPU per operation</title><rect width="100%" height="100%" fill="#fff"/>`,
    `<text x="16" y="22" font-size="15" font-weight="bold">The peer's client CPU per operation over ours: longer is better</text>`,
    `<text x="16" y="40">${caption}. Bars are medians, and lines are ranges.</text>`,
    ...grid,
    ...rows,
    "</svg>\n"
  ].join("\n")
}
